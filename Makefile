PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
READY := .venv/.installed
# Snakemake in this folder, with a line of progress in place of its job-by-job text.
RUN := $(BIN)/zerovar reproduce --out . $(if $(filter all,$(CORES)),,--cores $(CORES))

.PHONY: quick paper check reference test lint docs install install-stan pins

quick: $(READY)
	@$(RUN)

paper: $(READY)
	@$(RUN) --scale paper

check: $(READY)
	@$(RUN) check

reference: $(READY)
	@$(RUN) all reference --scale paper

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/snakemake --lint

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/docs
	@echo "The manual is in build/docs/index.html"

install: $(READY)

install-stan: $(READY)
	$(BIN)/zerovar install-stan

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "zerovar needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q src
	touch $@

pins:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[dev,slurm]'
	{ head -n 1 requirements.txt; $(BIN)/pip freeze --exclude-editable; } > requirements.new
	mv requirements.new requirements.txt
