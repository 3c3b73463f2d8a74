PYTHON ?= python3
VENV ?= .venv
INSTALL ?= --editable
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint benchmark

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py

test: $(VENV)/installed-test
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/installed-test
	$(BIN)/pytest -n 2 -m slow

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/installed-benchmark
	$(BIN)/python benchmarks/run.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: setup.cfg symtn/_blocks.c | $(BIN)/pip
	$(BIN)/pip install --quiet $(INSTALL) .
	touch $@

$(VENV)/installed-%: setup.cfg symtn/_blocks.c | $(BIN)/pip
	$(BIN)/pip install --quiet $(INSTALL) '.[$*]'
	touch $@
