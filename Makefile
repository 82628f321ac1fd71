# Each target sets up .venv on first use. On Windows, use the pip commands in README.md.
PYTHON ?= python3
PIPELINE ?= auto
BIN := .venv/bin

.PHONY: demo test lint accuracy papers

demo: .venv/.plain
	$(BIN)/rangevital demo

test: .venv/.dev
	$(BIN)/pytest -q

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

accuracy: .venv/.plain
	$(BIN)/python -m rangevital.evaluation.accuracy --pipeline "$(PIPELINE)" $(ARGS)

papers: .venv/.dev
	mkdir -p build/papers
	cd build/papers && for script in ../../examples/papers/*.py; do ../../$(BIN)/python "$$script" || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
