PYTHON ?= python3
CORES ?= all
MODELS ?= examples
NUTPIE_PYTHON ?= python3.12
BIN := .venv/bin
READY := .venv/.installed
# Snakemake in this folder, with a line of progress in place of its job-by-job text.
RUN := $(BIN)/zerovar reproduce --out . $(if $(filter all,$(CORES)),,--cores $(CORES))

.PHONY: quick paper check reference test lint docs race install install-stan pins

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

# RACE holds further options of benchmarks/race.py.
race: $(READY) build/nutpie/.installed
	$(BIN)/python -m benchmarks.race --models "$(MODELS)" --cache build/long-runs \
		--nutpie-python build/nutpie/bin/python $(RACE)

build/nutpie/.installed: benchmarks/nutpie.txt
	@$(NUTPIE_PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 12))' || \
		{ echo "nutpie needs Python 3.12 or newer: make race NUTPIE_PYTHON=python3.13"; exit 1; }
	$(NUTPIE_PYTHON) -m venv build/nutpie
	build/nutpie/bin/pip install --quiet --requirement $<
	touch $@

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
