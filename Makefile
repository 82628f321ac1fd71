# Each target sets up .venv on first use. On Windows, use the commands in CONTRIBUTING.md.
PYTHON ?= python3
PIPELINE ?= auto
BIN := .venv/bin
# mmwcore, one of the peers of `make bench`, needs Python 3.12. Without one, its row is skipped.
PYTHON_312 ?= $(shell for python in python3.12 "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.12*/bin/python \
	"$$(uv python find 3.12 2>/dev/null)"; do "$$python" -c "" 2>/dev/null && echo "$$python" && break; done)

.PHONY: demo test test-slow lint docs notebook accuracy movement calibrate papers bench bench-scale bench-live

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

# This runs the tutorial. Any warning fails it, and so does a broken link or anchor.
docs: .venv/.dev
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees --conf-dir docs . build/site
	@echo "The manual is build/site/index.html"

notebook: .venv/.dev
	$(BIN)/jupytext --update --to ipynb docs/tutorial.md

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
		.venv/peers/bin/python tests/benchmarks/speed.py \
		raw_capture long_frames start_up windows music circles optimized_cost mixing

bench-scale bench-live: .venv/.plain
	$(BIN)/python tests/benchmarks/$(@:bench-%=%).py

.venv/peers/.ready: pyproject.toml Makefile | $(BIN)/python
	$(or $(PYTHON_312),$(PYTHON)) -m venv --clear .venv/peers
	.venv/peers/bin/python -m pip install --quiet --editable . circle-fit openradar scikit-learn spectrum xwr \
		"mmwcore>=0.8; python_version == '3.12' and sys_platform == 'linux' and platform_machine == 'x86_64'"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
