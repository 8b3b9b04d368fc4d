PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test soak docs install

demo: install
	$(BIN)/python -m examples.large_control

test: $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,mpi]'
	@sh .ci/install-cholmod $(BIN)/python
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest

SEEDS ?= 0:2000
soak: install
	$(BIN)/python -m tests.planted $(SEEDS)

docs: install
	sed '/^|/d' docs/options.md > docs/options.tmp
	$(BIN)/python -c 'from lsopt.options import markdown_table as t; print(t(), end="")' >> docs/options.tmp
	mv docs/options.tmp docs/options.md
	sed '/^| After | If |/,$$d' docs/recovery.md > docs/recovery.tmp
	$(BIN)/python -c 'from lsopt.driver.recovery.manual import markdown_table as t; print(t(), end="")' >> docs/recovery.tmp
	mv docs/recovery.tmp docs/recovery.md

install: $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .

$(BIN)/python:
	$(PYTHON) -m venv .venv
