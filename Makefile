PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs uhd

demo: $(VENV)/.product
	$(BIN)/testbed demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(if $(SLOW),,-m "not slow") $(PYTEST_ARGS)

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every page is read anew, since Sphinx does not see a change in a flag or a key.
docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

# On Linux UHD comes from the system's package. Its binding fits only the system's Python, and
# needs NumPy 1 if that is what the system has. An earlier install may have left a package behind
# that wants NumPy 2 and is no longer used, and pip would call that an error.
SYSTEM_PYTHON ?= /usr/bin/python3
ABI := -c 'import sys; print(sys.implementation.cache_tag)'
uhd: | $(BIN)/pip
	@$(SYSTEM_PYTHON) -c 'import uhd' 2>/dev/null || \
		{ echo "UHD is missing. Run: sudo apt install uhd-host python3-uhd"; exit 1; }
	@[ "$$($(SYSTEM_PYTHON) $(ABI))" = "$$($(BIN)/python $(ABI))" ] || \
		{ echo "UHD fits only $(SYSTEM_PYTHON). Remove $(VENV), and run: make uhd PYTHON=$(SYSTEM_PYTHON)"; exit 1; }
	$(BIN)/pip install --quiet --no-warn-conflicts --editable . \
		"$$($(SYSTEM_PYTHON) -c 'import numpy; print("numpy<2" if numpy.__version__ < "2" else "numpy")')"
	@touch $(VENV)/.product
	ln -sfn "$$($(SYSTEM_PYTHON) -c 'import uhd; print(uhd.__path__[0])')" \
		"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')/uhd"
	@$(BIN)/python -c 'from testbed.radios.usrp import library; print(library.describe())'

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or later is needed. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.product
