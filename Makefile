# Each target installs what it needs into .venv. To choose the Python: make demo PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

# The arrays are small, so BLAS threads only compete with the other processes.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint bench install

demo: .venv/installed-core
	$(BIN)/cohortsim compare possum --out out/possum

test: install
	$(BIN)/pytest -q -n auto --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

install: .venv/installed-dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cohortsim needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ .venv/installed-core
