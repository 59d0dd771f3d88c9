# Each target sets up the virtual environment that it needs. Only Python 3.11 or later is required.
PYTHON ?= python3
VENV ?= .venv
# More for pip to install with the tests, as in: make test WITH=numba
WITH ?=
# Arguments for pytest, as in: make test TESTS="tests/cli -x"
TESTS ?= -n auto

BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint docs examples
.DELETE_ON_ERROR:

demo: $(VENV)/.has-package
	$(BIN)/gausspost demo

# The matrices are small, so BLAS threads only get in the way of pytest's own workers.
test: $(VENV)/.has-tests
	$(if $(WITH),$(INSTALL) $(WITH))
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q $(TESTS)

lint: $(VENV)/.has-package
	$(INSTALL) "ruff~=0.17.8" "mypy~=2.5.0" "import-linter~=2.5" types-PyYAML
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/.has-package
	$(INSTALL) --editable ".[docs]"
	rm -rf build/site build/doctrees docs/reference
	$(BIN)/python -m sphinx --quiet --fail-on-warning -c docs -d build/doctrees . build/site
	@echo "The manual is at build/site/index.html"

examples: $(VENV)/.has-tests
	$(BIN)/python docs/figures/draw.py
	$(BIN)/python docs/examples.py

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("gausspost needs Python 3.11 or later; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.has-package: pyproject.toml $(VENV)/.created
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.has-tests: pyproject.toml $(VENV)/.created
	$(INSTALL) --editable ".[test]" $(WITH)
	@touch $@ $(VENV)/.has-package
