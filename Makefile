PYTHON ?= python3
SCENARIO ?= cloud
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The tests start many interpreters, which should not each compile the package again.
TEST_PYTHON := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python
WORKERS := -m pytest --dist worksteal --numprocesses
PYTEST := $(TEST_PYTHON) $(WORKERS)
PACKAGES := cli studies deploy report scenarios problems inputs agents servers control_unit protocol formulas

.PHONY: run papers compose test test-realtime test-long test-exhaustive test-containers lint docs bench clean

run: $(VENV)/has-product
	$(BIN)/apportion run cloud

# QUICK=1 makes fewer and shorter runs.
papers: $(VENV)/has-product
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -P -m apportion.studies.papers $(if $(QUICK),--quick)

compose: $(VENV)/has-product
	folder=runs/$$(date +%Y%m%d-%H%M%S)-compose && $(BIN)/apportion compose $(SCENARIO) --processes 6 --out $$folder && sh $$folder/run.sh

# COVERAGE=1 measures branch coverage, in subprocesses too.
test: $(VENV)/has-tools
	$(if $(COVERAGE),rm -rf build/coverage)
	$(TEST_PYTHON) $(if $(COVERAGE),-m coverage run) $(WORKERS) 3 -m 'not long and not exhaustive and not realtime and not containers'
	@# A process that a test kills may leave a broken file of counts, which is passed over.
	$(if $(COVERAGE),$(BIN)/coverage combine --quiet 2> /dev/null; rm -f build/coverage/data.*; $(BIN)/coverage report)

test-realtime: $(VENV)/has-tools
	$(PYTEST) 5 -m 'realtime and not exhaustive'

test-long: $(VENV)/has-tools
	$(PYTEST) 2 -m 'long and not realtime and not exhaustive'

test-exhaustive: $(VENV)/has-tools
	$(PYTEST) 2 -m exhaustive

test-containers: $(VENV)/has-tools
	$(PYTEST) 2 -m containers

lint: $(VENV)/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# The folders install under one name, which mypy can only follow through a link.
	mkdir -p build/types && ln -sfn ../.. build/types/apportion
	MYPYPATH=build/types $(BIN)/mypy --strict $(PACKAGES:%=-p apportion.%)
	$(BIN)/lint-imports

# A broken link or anchor fails the build.
docs: $(VENV)/has-docs
	$(BIN)/mkdocs build
	@echo "Open build/site/index.html"

bench: $(VENV)/has-peers
	$(BIN)/python benchmarks $(BENCH)

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "apportion needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/has-product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing apportion into $(VENV)"
	$(INSTALL) .
	@touch $@

$(VENV)/has-tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[test,lint]'
	@touch $@

$(VENV)/has-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[docs]'
	@touch $@

$(VENV)/has-peers: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[bench]' || $(INSTALL) . psutil # a peer that does not install is reported as not measured
	@touch $@
