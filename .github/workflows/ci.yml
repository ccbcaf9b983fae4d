# This workflow passes actionlint, but it has never run on a CI host.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    name: Linters, docs and tests on Linux
    runs-on: ubuntu-latest
    timeout-minutes: 45
    # .ci/run installs Debian's Chromium. Ubuntu's is a snap.
    container: python:3.11-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
      - uses: actions/upload-artifact@v4
        with:
          name: docs-site
          path: site/

  tests:
    name: Tests on ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    env:
      PYTHONUTF8: "1"
      # pandapipes and pandapower hold pandas at version 2, so leaving them out tests version 3.
      EXTRA: ${{ matrix.python == '3.11' && 'test' || 'test-core' }}
    defaults:
      run:
        shell: bash
    steps:
      # The stored samples must keep their bytes, also on Windows.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python -m pip install -e ".[$EXTRA]"
      - run: python -m pytest -n auto
