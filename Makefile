PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# The matrices are small: more threads only get in each other's way.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: run test test-slow lint manhattan city paper bench

run: $(VENV)/.installed
	$(BIN)/gridswap run day

manhattan: $(VENV)/.installed
	$(BIN)/gridswap fetch
	$(BIN)/gridswap run manhattan

city: $(VENV)/.installed
	$(BIN)/gridswap fetch
	$(BIN)/gridswap run city

paper: $(VENV)/.installed
	$(BIN)/gridswap paper

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-dev
	$(BIN)/python -m tests.benchmarks.scale
	$(BIN)/python -m tests.benchmarks.horizon

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridswap needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
