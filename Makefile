# Each target sets up .venv on first use. On Windows, use the pip commands in README.md.
PYTHON ?= python3
PIPELINE ?= auto
BIN := .venv/bin

.PHONY: demo test test-slow lint accuracy movement calibrate papers bench bench-scale bench-live

demo: .venv/.plain
	$(BIN)/rangevital demo

test: .venv/.dev
	$(BIN)/pytest -q -n auto -m "not slow"

# Most of these wait for a clock, so there are more workers than cores.
test-slow: .venv/.dev
	$(BIN)/pytest -q -n 3 -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

accuracy: .venv/.plain
	$(BIN)/python -m rangevital.evaluation.accuracy --pipeline "$(PIPELINE)" $(ARGS)

movement: .venv/.plain
	$(BIN)/python -m rangevital.evaluation.movement_limits $(ARGS)

# With RANGEVITAL_RECORDINGS set, the public recordings are fitted too.
calibrate: .venv/.plain
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m rangevital.evaluation.calibration $(ARGS)

papers: .venv/.dev
	mkdir -p build/papers
	cd build/papers && for script in ../../examples/papers/*.py; do ../../$(BIN)/python "$$script" || exit 1; done

# The peers get an environment of their own.
bench: .venv/peers/.ready
	@echo "One thread:"
	@OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 .venv/peers/bin/python tests/benchmarks/speed.py
	@echo "All cores:"
	@unset OMP_NUM_THREADS OPENBLAS_NUM_THREADS MKL_NUM_THREADS; \
		.venv/peers/bin/python tests/benchmarks/speed.py raw_capture windows music circles optimized_cost mixing

bench-scale bench-live: .venv/.plain
	$(BIN)/python tests/benchmarks/$(@:bench-%=%).py

.venv/peers/.ready: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --editable . circle-fit openradar scikit-learn spectrum xwr
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
