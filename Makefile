# Needs only Python 3.11 or later, with its venv module and pip.
PYTHON ?= python3
VENV ?= .venv
STUDY ?= configs/sbr_map.yaml configs/sbr_sobol.yaml
# Passed on to `sweepx run`, as in `make run FLAGS=--overwrite`.
FLAGS ?=

BIN := $(VENV)/bin

.PHONY: run test test-all bench lint

run: $(VENV)/.installed
	@set -e; for study in $(STUDY); do \
		cube=results/$$(basename "$$study" .yaml).zarr; \
		$(BIN)/sweepx run "$$study" -o "$$cube" $(FLAGS); \
		$(BIN)/sweepx report "$$cube" $(filter --overwrite,$(FLAGS)); \
	done

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n auto

test-all: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n auto -m ""

bench: $(VENV)/.installed-dev
	$(BIN)/python -m bench $(BENCH)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("sweepx needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ $(VENV)/.installed
