# This passes actionlint, but has not yet been run. So far only .ci/run has, on Linux x86-64.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install, with the CPU build of PyTorch
        run: |
          pip install uv
          uv pip install --system --torch-backend cpu -e ".[dev]"
      - run: pytest -n auto
      - run: clipenvs reproduce --quick --out paper

  style-and-docs:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
          cache: pip
      - run: pip install ".[docs]" ruff
      - run: ruff check .
      - run: ruff format --check .
      - run: sphinx-build -W docs site
