PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint uhd

demo: $(VENV)/.product
	$(BIN)/testbed demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(PYTEST_ARGS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# On Linux UHD comes from the system's package, whose binding needs NumPy 1.
uhd: $(VENV)/.product
	$(BIN)/pip install --quiet 'numpy<2' --editable .
	ln -sfn "$$(/usr/bin/python3 -c 'import uhd; print(uhd.__path__[0])')" \
		"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')/uhd"
	$(BIN)/python -c 'import uhd'

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or later is needed. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.product
