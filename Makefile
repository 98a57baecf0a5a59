PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest
XSPEC := .venv-xspec
SEED ?= 0
CASES ?= 400
REPEATS ?= 100

.PHONY: setup demo docs test test-slow lint test-oldest test-xspec test-install sweep

setup: .venv/.ready

.venv/.ready: pyproject.toml
	sh scripts/system-packages.sh $(PYTHON)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --editable ".[dev]"
	touch $@

demo: setup
	mkdir -p build
	$(BIN)/python examples/fit_3c273.py build/3c273.png

docs: setup
	$(BIN)/sphinx-build -q --fail-on-warning --fresh-env --conf-dir docs . build/docs

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 -m "not slow"

test-slow: setup
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 -m slow

# With SINCE=COMMIT it also lists the numbers that have moved since that commit.
sweep: setup
	$(BIN)/python -m sweep --seed $(SEED) --cases $(CASES) --repeats $(REPEATS) \
		$(if $(SINCE),--since $(SINCE))

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(OLDEST)/.ready: pyproject.toml
	sh scripts/system-packages.sh $(PYTHON)
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python scripts/oldest_versions.py > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --requirement $(OLDEST)/pins.txt --editable ".[test]"
	touch $@

test-oldest: $(OLDEST)/.ready
	$(OLDEST)/bin/pytest --numprocesses auto --maxprocesses 4 -m "not slow"

$(XSPEC)/.ready: pyproject.toml scripts/build-sherpa-with-xspec.sh
	sh scripts/system-packages.sh $(PYTHON)
	sh scripts/build-sherpa-with-xspec.sh $(PYTHON) $(XSPEC)
	$(XSPEC)/bin/python -m pip install --editable ".[dask]" pytest pytest-xdist hypothesis
	touch $@

# The models, the fluxes and the command, on a Sherpa that has its own XSPEC module, as CIAO's has.
test-xspec: setup $(XSPEC)/.ready
	HEADAS="$(CURDIR)/$(XSPEC)/headas" LD_LIBRARY_PATH="$(CURDIR)/$(XSPEC)/headas/lib" \
		$(XSPEC)/bin/pytest --numprocesses auto --maxprocesses 4 \
		tests/own_xspec/cases.py tests/sherpa/test_xspec.py tests/sherpa/test_xspec_values.py \
		tests/sherpa/test_plasmas.py tests/sherpa/test_table_models.py \
		tests/sherpa/test_folding.py tests/analysis/test_session.py tests/ogip/test_export.py \
		tests/cli/test_fit.py tests/cli/test_publish.py tests/cli/test_distant.py \
		tests/cli/test_sources.py tests/cli/test_significance.py tests/analysis/test_joint.py

test-install: setup
	sh scripts/check-install.sh
