# What you may set, as in `make figures MAYO_ROOT=/data/mayo`. The rest is internal.
## PYTHON: the Python that creates .venv, 3.11 to 3.13
PYTHON ?= $(if $(filter Windows_NT,$(OS)),python,python3)
## TORCH: the torch to install, such as "torch==2.9.1"; else one in .venv stays
TORCH ?= torch==2.13.0
## DATA: the benchmark's folder
## IMAGES: CT images in train/ and test/, for `make comparison`
## MAYO_ROOT: draw the CT figures from the Mayo data in this folder
## FASTMRI_ROOT: draw the MRI figures from the fastMRI data in this folder
## EXPERIMENT: `paper` trains the paper's networks for the figures
## TRAIN: more keys for that training, such as TRAIN="strategy=ddp"
## OUTPUTS: where the demo, the figures and the experiment go
OUTPUTS := outputs
## GAMMAS: the values of `make sweep-gamma`
GAMMAS := 0.02,0.05,0.15,0.3,1

## TESTS: the tests to run, such as TESTS=tests/solvers
## OTHER_VENV: what the folders of `make test-versions` begin with
OTHER_VENV := .venv
## OLDEST_PYTHON: the Python of `make test-oldest`
OLDEST_PYTHON := python3.11
## NEWEST_PYTHON: the Python of `make test-newest`
NEWEST_PYTHON := python3.13

PROGRAMS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := .venv/$(PROGRAMS)
PIP := $(BIN)/python -m pip install --constraint constraints.txt
SCRIPT := @$(BIN)/python -m scripts
INSTALLED := .venv/installed
SCORING := benchmark-quality benchmark-faint benchmark-robustness benchmark-measured benchmark-volumes \
	benchmark-held-out

.PHONY: test-versions test-oldest test-newest test-deepinv
.PHONY: help install demo test lint figures sweep-gamma comparison improperly-trained $(SCORING) benchmark-raw benchmark-cone benchmark-speed

help: ## list the targets and the variables
	@awk -F ':(.*##)? ' '/^[a-z-]+:.*## / {printf "%-22s%s\n", $$1, $$2}' Makefile
	@printf '\nOne figure at a time\n'; printf '  %s\n' $(FIGURE_TARGETS)
	@printf '\nVariables\n'; awk -F ': ' '/^## / {printf "  %-20s%s\n", substr($$1, 4), $$2}' Makefile

install: $(INSTALLED) ## create .venv with the project, editable, and the tools to test it

demo: $(INSTALLED) ## reconstruct a sample CT and a sample MR slice
	$(SCRIPT).demo $(OUTPUTS)/demo.png

test: $(INSTALLED) ## run the tests
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(TESTS)

test-versions: test-oldest test-newest ## run both of the next two, each in an environment of its own

test-oldest: | $(OTHER_VENV)-oldest ## test the lowest version that each requirement admits
	$(call TEST_IN,$|,lowest-direct)

test-newest: | $(OTHER_VENV)-newest ## test the newest Python, with the newest versions
	$(call TEST_IN,$|,highest)

test-deepinv: | $(OTHER_VENV)-deepinv ## test against deepinv, beside a torchvision that suits its torch
	$|/$(PROGRAMS)/python -m pip install --quiet torch==2.14.1 torchvision==0.29.1 ".[deepinv]" pytest
	$|/$(PROGRAMS)/python -m pytest tests/interop

lint: $(INSTALLED) ## check the format, the style, the types and the import directions
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

figures: ## draw the paper's figures and two more, where they are out of date

sweep-gamma: $(INSTALLED) ## sweep gamma on the CT and the MR sample, with a report for each
	$(BIN)/python reconstruct.py -m problem=ct_low_dose gamma=$(GAMMAS) hydra.sweep.dir=$(OUTPUTS)/sweep-gamma/ct
	$(BIN)/python reconstruct.py -m problem=mri_r4 gamma=$(GAMMAS) hydra.sweep.dir=$(OUTPUTS)/sweep-gamma/mri

comparison: $(INSTALLED) ## train a small LPN and a CNN, and compare them with three baselines
	$(SCRIPT).comparison $(OUTPUTS)/comparison $(if $(IMAGES),--data "$(IMAGES)")

improperly-trained: $(INSTALLED) ## run badly trained LPNs beside badly trained CNNs
	$(SCRIPT).figures.improperly_trained $(OUTPUTS)/improperly-trained

benchmark-quality: ## score the four problems on the benchmark in DATA
benchmark-faint: ## measure how much of a faint disc is kept there
benchmark-robustness: ## score other noise levels and more iterations there
benchmark-measured: ## score the measured scans in DATA, from a part of their data
benchmark-volumes: ## score the prior across slices and frames, on the volumes in DATA
benchmark-held-out: ## train with no clean image on the scans in DATA, and against the truth
$(SCORING): benchmark-%: $(INSTALLED)
	$(if $(DATA),,$(error DATA is not set. Run `make $@ DATA=folder`))
	$(SCRIPT).benchmarks.$(subst -,_,$*) "$(DATA)"

benchmark-raw: $(INSTALLED) ## judge random raw scans against the run that was told everything
	$(SCRIPT).benchmarks.raw_ct
	$(SCRIPT).benchmarks.raw_mri

benchmark-cone: $(INSTALLED) ## find the axis of random scans of spheres, and score noisy ones against FDK
	$(SCRIPT).benchmarks.axis
	$(SCRIPT).benchmarks.cone

benchmark-speed: $(INSTALLED) ## time the product beside its peers, which it installs
	$(PIP) --quiet --editable ".[benchmark]"
	$(SCRIPT).benchmarks.speed $(ROWS)

ifeq ($(origin TORCH),command line)
.PHONY: $(INSTALLED)
else
UNLESS_TORCH_IS_THERE := $(BIN)/python -m pip show --quiet torch 2>/dev/null ||
endif

# torch goes first, so that nothing else chooses its build. fastmri asks for a torchvision that it
# never imports, and that would replace torch or fail beside a CPU build.
$(INSTALLED): pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(UNLESS_TORCH_IS_THERE) $(BIN)/python -m pip install $(TORCH)
	$(PIP) --editable ".[dev]" pandas requests runstats
	$(PIP) --no-deps fastmri==0.3.0
	@touch $@

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 14) or sys.exit( \
	"Error: $(PYTHON) is not Python 3.11 to 3.13. Name one that is, as in PYTHON=python3.12.")'
	$(PYTHON) -m venv .venv

# pip cannot choose the lowest versions, and uv can. Only Hydra's parser has no wheel.
define TEST_IN
$(1)/$(PROGRAMS)/python -m pip install --quiet uv pytest
$(1)/$(PROGRAMS)/python -m uv pip install --resolution $(2) --requirement pyproject.toml \
	--only-binary :all: --no-binary antlr4-python3-runtime
$(1)/$(PROGRAMS)/python -m pytest $(TESTS)
endef

$(OTHER_VENV)-oldest:
	$(OLDEST_PYTHON) -m venv $@

$(OTHER_VENV)-newest:
	$(NEWEST_PYTHON) -m venv $@

$(OTHER_VENV)-deepinv:
	$(PYTHON) -m venv $@

include scripts/figures.mk
