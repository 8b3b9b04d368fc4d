PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick checks soak docs install

demo: install
	$(BIN)/python -m examples.large_control

test: checks
	@sh .ci/install-cholmod $(BIN)/python
	$(BIN)/python -m pytest

QUICK := tests/nl tests/termination tests/transform tests/explain tests/test_architecture.py \
	tests/methods/test_interior.py tests/plugin/test_plugin.py
quick: checks
	$(BIN)/python -m pytest $(QUICK)

checks: $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,mpi]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

SEEDS ?= 0:2000
soak: install
	$(BIN)/python -m tests.planted $(SEEDS)

docs: $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	$(BIN)/python -m manual.generated
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

install: $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .

$(BIN)/python:
	$(PYTHON) -m venv .venv
