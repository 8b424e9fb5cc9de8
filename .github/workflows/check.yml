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
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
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
    env:
      ZEROVAR_REQUIRE_TOOLCHAIN: "1"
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
      - run: .venv/bin/pytest tests/stan/test_cmdstan.py tests/test_tutorials.py::test_cmdstanpy
      - run: .venv/bin/zerovar reproduce --out . probit --engine cmdstan

  brms:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      ZEROVAR_TEST_BRMS: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: sudo apt-get update
      - run: >-
          sudo apt-get install --yes r-base-dev r-cran-bh r-cran-brms r-cran-rcppeigen
          r-cran-lme4 r-cran-rcppparallel r-cran-stanheaders
      - run: make install
      - run: .venv/bin/pytest tests/stan/test_r.py tests/test_tutorials.py::test_brms
