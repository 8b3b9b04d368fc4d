# Runs the tests and builds the manual, with Pyomo's release and with its main branch.
name: tests

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 5 * * 1" # Pyomo's main branch changes without us
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        pyomo: [release, main]
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install -y libsuitesparse-dev libopenblas-dev
      - if: matrix.pyomo == 'main'
        run: |
          python -m venv .venv
          .venv/bin/python -m pip install git+https://github.com/Pyomo/pyomo@main
      - run: .ci/run
