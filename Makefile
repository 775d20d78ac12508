# Every path here is relative, so the checkout may lie in a folder with spaces in its name.

PYTHON ?=
ARGS ?=
PYTHONS := python3 python3.15 python3.14 python3.13 python3.12 python3.11 python
PY := .venv/bin/python
INSTALL := $(PY) -m pip install --quiet --disable-pip-version-check --editable
# Downloading and compiling overlap. If either fails, the tests still run and show what is broken.
PREPARE := $(PY) -m tests.warm_up & $(PY) -m stack tools; wait
# Threads of BLAS that spin while they wait would take the cores from the other processes.
PYTEST := OPENBLAS_NUM_THREADS=1 $(PY) -m pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder
PACKAGES := api cli connector cypher engine worker

# If this is set, every process that a test starts compiles all of Offramp's source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo tools test test-long lint stack stack-down live bench chaos deploy-check
# Two installs into one environment must not overlap.
.NOTPARALLEL:

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-13s %s\n", $$1, $$2 }' Makefile

demo: .venv/.run ## Run the main loop on a generated catalogue; needs only Python
	.venv/bin/offramp demo $(ARGS)

tools: .venv/.dev ## Fetch the programs that the tests need and this machine lacks
	$(PY) -m stack tools

test: .venv/.dev ## Run all but the long tests, after fetching what they need
	@$(PREPARE)
	$(PYTEST) -m "not long" $(ARGS)

test-long: .venv/.dev ## Run the tests that restart servers, lose an executor or plan the headlines
	@$(PREPARE)
	$(PYTEST) -m long $(ARGS)

# mypy cannot follow an editable install's import hook, so links show it the offramp namespace.
lint: .venv/.dev $(PACKAGES:%=build/typing/offramp/%) ## Check style, format and types
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	MYPYPATH=build/typing $(PY) -m mypy $(PACKAGES:%=-p offramp.%) -p stack -p benchmarks

stack: .venv/.dev ## Start Neo4j and Kafka, and write their addresses to .stack/env
	$(PY) -m stack up

stack-down: .venv/.dev ## Stop them and remove their data
	$(PY) -m stack down

live: stack ## Run the demo on Neo4j and Kafka
	set -a && . ./.stack/env && .venv/bin/offramp demo --live $(ARGS)

bench: .venv/.dev ## Run the benchmarks
	$(PY) -m benchmarks $(ARGS)

chaos: .venv/.dev ## Run the worker while it and its servers crash
	$(PY) -m tests.chaos $(ARGS)

deploy-check: .venv/.dev ## Check Compose, the chart, the image, a restore and Debezium; needs micromamba
	$(PY) -m pytest --override-ini python_files='check_*.py' --timeout 3600 tests/deploy $(ARGS)

.venv/pyvenv.cfg:
	@for python in $(if $(PYTHON),"$(PYTHON)",$(PYTHONS)); do \
	  "$$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	    || continue; \
	  echo "Creating .venv with $$("$$python" --version)"; \
	  exec "$$python" -m venv .venv; \
	done; \
	echo "Offramp needs Python 3.11 or later with venv. Tried: $(or $(PYTHON),$(PYTHONS))." >&2; \
	echo "Install one (on Debian or Ubuntu also python3-venv), or give PYTHON=/its/path." >&2; \
	exit 1

# An environment made by another tool, or interrupted, may lack pip.
.venv/bin/pip3: | .venv/pyvenv.cfg
	@test -e $@ || $(PY) -m ensurepip >/dev/null

.venv/.run: pyproject.toml | .venv/bin/pip3
	@echo "Installing Offramp into .venv"
	@$(INSTALL) .
	@touch $@

.venv/.dev: pyproject.toml | .venv/bin/pip3
	@echo "Installing Offramp and its development tools into .venv"
	@$(INSTALL) '.[als,avro,aws,protobuf,spark,dev]'
	@touch $@ .venv/.run

build/typing/offramp/%:
	@mkdir -p $(@D)
	@ln -sfn ../../../$* $@
