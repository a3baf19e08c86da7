PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
TYPESCRIPT := tests/service/web/typescript

.PHONY: demo test lint lowest bench soak

demo: .venv/has-service
	$(BIN)/strex-billing demo

# Many tests start a process, which would compile the project anew if no bytecode could be kept.
test: .venv/has-test $(if $(shell command -v npm),$(TYPESCRIPT)/node_modules)
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --maxschedchunk 1

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The oldest version of each dependency that pyproject.toml allows. pip cannot choose those, and uv can.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -c constraints.txt uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct -r pyproject.toml
	PYTHONDONTWRITEBYTECODE= $(LOWEST)/bin/python -m tests.first_payment

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/has-test
	$(BIN)/python -m tests.simulation --move-ins 6 --payments 100000 $(ARGS)

$(TYPESCRIPT)/node_modules: $(TYPESCRIPT)/package.json
	cd $(TYPESCRIPT) && npm install --no-package-lock --ignore-scripts --no-audit --no-fund
	touch $@

.venv/has-service: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

.venv/has-%: .venv/has-service
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$*]'
	touch $@
