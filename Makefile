# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint install docs clean

demo: .venv/runtime
	$(BIN)/natica demo

test: .venv/development
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 $(TESTS)

lint: .venv/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/development

docs: .venv/runtime
	$(BIN)/python docs/write_options.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/runtime: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/development: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[test,lint]'
	touch $@ .venv/runtime

clean:
	rm -rf .venv build dist natica.egg-info
