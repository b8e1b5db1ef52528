PYTHON ?= python3
TORCH ?= torch==2.13.0

BIN := .venv/bin
PIP := $(BIN)/python -m pip install --constraint constraints.txt
INSTALLED := .venv/installed

.DEFAULT_GOAL := help
.PHONY: help install test lint benchmark-quality benchmark-speed

help: ## list the targets and the variables
	@sed -n 's/^\([a-zA-Z_-]*\):.*## /\1|/p' Makefile | awk -F '|' '{printf "%-26s %s\n", $$1, $$2}'

install: $(INSTALLED) ## create .venv with the project, editable, and the tools to test it

test: $(INSTALLED) ## run the tests
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: $(INSTALLED) ## check the format, the style and the types
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

benchmark-quality: $(INSTALLED) ## score the four problems on the benchmark in DATA=folder
	$(if $(DATA),,$(error DATA is not set. Run `make benchmark-quality DATA=folder`))
	$(BIN)/python scripts/benchmark_quality.py "$(DATA)"

benchmark-speed: $(INSTALLED) ## time the product beside its peers, which it installs
	$(PIP) --quiet --editable ".[benchmark]"
	$(BIN)/python scripts/benchmark_speed.py

# torch goes first, so that nothing else chooses its build, and one that is already there stays
# unless TORCH is typed. fastmri asks for a torchvision that it never imports, and that would
# replace torch or fail beside a CPU build.
ifeq ($(origin TORCH),command line)
.PHONY: $(INSTALLED)
else
HAS_TORCH := $(BIN)/python -m pip show --quiet torch 2>/dev/null ||
endif
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 14) or sys.exit( \
	"Error: $(PYTHON) is not Python 3.11 to 3.13. Name one that is, as in PYTHON=python3.12.")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(HAS_TORCH) $(BIN)/python -m pip install $(TORCH)
	$(PIP) --editable ".[dev]" pandas requests runstats
	$(PIP) --no-deps fastmri==0.3.0
	@touch $@
