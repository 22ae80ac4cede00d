PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test lint benchmark mutations lowest install

demo: $(INSTALLED)
	$(BIN)/relocate demo --out results/demo

# Many tests start a process, and each would compile the sources again where Python may write no bytecode.
test: $(INSTALLED)
	$(BIN)/python -m compileall -q relocate
	$(BIN)/pytest -q -n 2 --dist loadscope

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(INSTALLED)
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/ratios.py

# Breaks the code at random, and counts what the tests catch. MUTATE takes packages, --count and --seed.
mutations: $(INSTALLED)
	$(BIN)/python benchmarks/mutations.py $(MUTATE)

# The demo on the lowest version of each dependency that pyproject.toml allows. A Python warning fails it.
LOWEST ?= .venv-lowest
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\([^"[>]*\)[^">]*>=\([^",]*\).*/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/pins.txt .
	$(LOWEST)/bin/relocate run --help > /dev/null
	RELOCATE_CACHE=$(LOWEST)/cache $(LOWEST)/bin/relocate demo --methods single,master,jhd,dd --out $(LOWEST)/demo \
		2> $(LOWEST)/demo.log || { cat $(LOWEST)/demo.log; false; }
	! grep Warning $(LOWEST)/demo.log

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
