name: check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: tables
          path: |
            results/quick/comparison.csv
            results/quick/logs

  # CmdStan and BridgeStan as users install them. The tests that compile fail here, never skip.
  toolchain:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cmdstan
            ~/.bridgestan
          key: stan-${{ runner.os }}-${{ hashFiles('requirements.txt') }}
      - run: make install-stan
      - run: .venv/bin/pytest --require cmdstan --require bridgestan tests/stan/test_cmdstan.py
      - run: .venv/bin/zerovar reproduce --out . probit --engine cmdstan
