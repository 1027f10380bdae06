PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable
unexport PYTHONDONTWRITEBYTECODE  # without cached bytecode, each process takes seconds longer to start

.PHONY: install dev demo serve test test-docker test-installs lint

install: .venv/installed

dev: .venv/dev-installed .venv/servers-installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "digmix needs Python 3.11 or later: run make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/dev-installed: .venv/installed
	$(INSTALL) '.[dev]'
	touch $@

.venv/servers-installed: tests/stack/install.sh | .venv/installed
	tests/stack/install.sh "$(CURDIR)/.venv/servers"
	touch $@

serve: install
	$(BIN)/digmix serve

test: dev
	$(BIN)/pytest -n 2 --dist loadfile

test-docker: dev
	$(BIN)/pytest --exitfirst tests/packaging/check_docker.py

test-installs: dev
	$(BIN)/pytest tests/packaging/check_installs.py

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

demo: install
	$(BIN)/digmix run examples/patients.csv --id-column patient_id --describe died_in_30_days --column-type prior_admissions=count --seed 1
