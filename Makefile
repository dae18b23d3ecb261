# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Without bytecode, every command, worker and job would compile the libraries that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint install docs clean

demo: .venv/runtime
	$(BIN)/natica demo

quick: lint
	$(MAKE) test TESTS='-m "not slow"'

test: .venv/development
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 $(TESTS)

lint: .venv/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/development

docs: .venv/development
	$(BIN)/python docs/write_options.py
	$(BIN)/python docs/run_pages.py
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/runtime: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q natica
	touch $@

.venv/development: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,lint,docs]'
	$(BIN)/python -m compileall -q natica
	touch $@ .venv/runtime

clean:
	rm -rf .venv build dist site natica.egg-info
