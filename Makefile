PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest

.PHONY: setup demo docs test quick lint test-oldest test-install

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
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

# What takes about a minute, for use while editing.
quick: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --quiet \
		tests/core tests/numerics tests/astropy tests/test_stored_formats.py \
		tests/sherpa/test_stat.py tests/sherpa/test_folding.py tests/analysis/test_session.py \
		tests/ogip/test_real_files.py tests/cli/test_fit.py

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
	$(OLDEST)/bin/pytest --numprocesses auto --maxprocesses 4

test-install: setup
	sh scripts/check-install.sh
