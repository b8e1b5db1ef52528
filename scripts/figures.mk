# The rules of `make figures`. The Makefile includes them.

ifneq ($(filter-out paper,$(EXPERIMENT)),)
# EXPERIMENT is a common name in environments, where it must not block the other targets.
ifneq ($(filter figure%,$(MAKECMDGOALS)),)
$(error EXPERIMENT=$(EXPERIMENT) is unknown. Use EXPERIMENT=paper, or leave it out)
endif
endif
PAPER := $(filter paper,$(EXPERIMENT))
ifneq ($(and $(filter command,$(origin TRAIN)),$(if $(PAPER),,bundled)),)
$(error TRAIN has no effect on the bundled priors. Add EXPERIMENT=paper, or leave it out)
endif

FIGURES := $(OUTPUTS)/figures$(if $(PAPER),-paper)
PROBLEMS := ct_low_dose ct_sparse_view mri_r2 mri_r4
RESULTS := $(foreach problem,$(PROBLEMS),$(addprefix $(problem)-,pgd averaged scaled))
# The paper's own experiment trains such networks itself.
ICNN_RESULTS := $(if $(PAPER),,$(addsuffix -icnn,$(RESULTS)))
FIGURE_TARGETS := $(addprefix figure-,huber $(RESULTS) $(ICNN_RESULTS) convergence ct_weight)

.PHONY: $(FIGURE_TARGETS)
figures: $(FIGURE_TARGETS)
$(FIGURE_TARGETS): figure-%: $(FIGURES)/%.png

# The Python files of these folders, at any depth.
sources = $(foreach entry,$(wildcard $(addsuffix /*,$(1))),$(filter %.py,$(entry)) $(call sources,$(entry)))

DRAWING := lpn_pipeline/reporting/panels.py
SOLVING := $(DRAWING) lpn_pipeline/reporting/scores.py lpn_pipeline/tensors.py \
	$(call sources,$(addprefix lpn_pipeline/,ct datasets formats mri networks operators pipeline solvers)) \
	scripts/cases.py scripts/figures/materials.py

checksum = $(firstword $(shell printf %s '$(subst ',,$(1))' | cksum))
exists = $(wildcard $(subst $() ,\ ,$(1)))

# For the modality $(1), whose dataset $(2) is found through the variable $(3).
define material
$(1)_KEY := $$(call checksum,$$(abspath $$($(3))) $$(if $$(PAPER),$$(strip $$(TRAIN))))
$(1)_DATASET := $$(if $$(PAPER)$$($(3)),$(2),sample)
$(1)_TRAINED := $$(FIGURES)/models/$(1)-$$($(1)_KEY)/model.safetensors
$(1)_ARGUMENTS := --$(1) $$($(1)_DATASET) $$(if $$(PAPER),$$($(1)_TRAINED),$(1))
$(1)_INPUTS := $$(if $$(PAPER),$$($(1)_TRAINED),$$(wildcard lpn_pipeline/weights/$(1)*)) \
	$$(FIGURES)/.$(1)-$$($(1)_KEY) $$(SOLVING)

# Missing MRI data must show now, and not once the CT network has trained for days.
ifneq ($$(and $$(PAPER)$$($(3)),$$(filter figures figure-convergence figure-$(1)_%,$(MAKECMDGOALS))),)
ifeq ($$(call exists,$$(or $$($(3)),data/$(2))),)
$$(error $$(or $$($(3)),data/$(2)) does not exist. Set $(3) to the folder of the $(2) dataset)
endif
endif

# Only the newest settings have a stamp, so any change of them redraws the figures.
$$(FIGURES)/.$(1)-$$($(1)_KEY):
	@mkdir -p $$(@D) && rm -f $$(@D)/.$(1)-* && touch $$@

# Days of training are never redone for an edit, and other settings get another folder.
$$($(1)_TRAINED): | $$(INSTALLED)
	$$(BIN)/python train.py dataset=$(2) experiment=paper hydra.run.dir=$$(@D) $$(TRAIN)

$$(FIGURES)/$(1)_%.png: scripts/figures/result.py $$($(1)_INPUTS) | $$(INSTALLED)
	$$(SCRIPT).figures.result $$@ $(1)_$$(subst -, ,$$*) $$($(1)_ARGUMENTS)

$$(FIGURES)/$(1)_%-icnn.png: scripts/figures/result.py $$($(1)_INPUTS) | $$(INSTALLED)
	$$(SCRIPT).figures.result $$@ $(1)_$$(subst -, ,$$*) --$(1) $$($(1)_DATASET) $(1)_icnn
endef
$(eval $(call material,ct,mayo,MAYO_ROOT))
$(eval $(call material,mri,fastmri,FASTMRI_ROOT))

$(FIGURES)/huber.png: scripts/figures/huber.py lpn_pipeline/networks/activations.py $(DRAWING) \
		| $(INSTALLED)
	$(SCRIPT).figures.huber $@

$(FIGURES)/convergence.png: scripts/figures/convergence.py scripts/figures/curves.py $(ct_INPUTS) \
		$(mri_INPUTS) $(wildcard lpn_pipeline/weights/tv_*) | $(INSTALLED)
	$(SCRIPT).figures.convergence $@ $(ct_ARGUMENTS) $(mri_ARGUMENTS)

$(FIGURES)/ct_weight.png: scripts/figures/ct_weight.py scripts/figures/curves.py $(ct_INPUTS) | $(INSTALLED)
	$(SCRIPT).figures.ct_weight $@ $(ct_ARGUMENTS)
