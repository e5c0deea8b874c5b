PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# An idle worker takes tests from a busy one, since the slowest tests come last.
ON_ALL_CORES := -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-minimum audit docs benchmark

demo: $(VENV)/plot.installed
	$(BIN)/python examples/demo.py build/network.png

test: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest $(ON_ALL_CORES)

# Each runtime dependency is pinned to the lower limit that setup.cfg declares.
test-minimum:
	$(PYTHON) -m venv build/minimum
	sed -n '/^install_requires/,/^$$/s/>=/==/p' setup.cfg > build/minimum/pins.txt
	sed -n '/^plot/,/^[a-z]/s/>=/==/p' setup.cfg >> build/minimum/pins.txt
	echo "polars<2" >> build/minimum/pins.txt  # which that scikit-learn cannot index
	echo "pyparsing<3.3" >> build/minimum/pins.txt  # later ones warn about that matplotlib
	build/minimum/bin/python -m pip install --quiet -c build/minimum/pins.txt --editable ".[test]"
	build/minimum/bin/pytest $(ON_ALL_CORES)

# Both parts run, and either can fail it.
audit: $(VENV)/test.installed
	$(BIN)/python -m examples.audit; status=$$?; \
	$(BIN)/python -m examples.audit.targets && exit $$status

docs: $(VENV)/docs.installed
	$(BIN)/sphinx-build --fail-on-warning --quiet docs build/docs

benchmark: $(VENV)/benchmark.installed
	$(BIN)/python -m examples.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
