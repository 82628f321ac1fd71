# Untried. Once it has passed, say so in README.md and CONTRIBUTING.md.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  MPLBACKEND: agg
  OMP_NUM_THREADS: 1 # The tests fill the cores themselves.
  OPENBLAS_NUM_THREADS: 1

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python -m pip install .
      - run: rangevital demo
      - run: python -m pip install --editable ".[test]"
      - name: Give the emulated DCA1000 its loopback address, which macOS lacks
        if: runner.os == 'macOS'
        run: sudo ifconfig lo0 alias 127.0.0.2 up
      - run: python -m pytest -q -n auto -m "not slow"

  lint-and-docs:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: make lint docs
      - uses: actions/upload-artifact@v5
        with:
          name: manual
          path: build/site
