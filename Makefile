PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard kernels/*)
# A worker takes neighbouring tests, which share their fixtures, and an idle one takes another's.
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal

.PHONY: run test test-slow test-all lint bench reference wheel
.NOTPARALLEL:

run: .venv/installed
	$(BIN)/gpu-lsv calibrate

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

test-all: test test-slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-dev
	$(BIN)/python bench/run.py

reference: .venv/installed-dev
	$(BIN)/python tools/public_api.py
	$(BIN)/python tools/reference.py

wheel: .venv/installed-wheel
	$(BIN)/python tools/build_wheel.py dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch .venv/installed $@

# Only the tools of the extra `wheel`: installing the package would compile the kernels once more.
.venv/installed-wheel: pyproject.toml | $(BIN)/python
	$(BIN)/python tools/build_wheel.py --requirements > .venv/wheel-requirements.txt
	$(BIN)/python -m pip install --quiet --requirement .venv/wheel-requirements.txt
	touch $@
