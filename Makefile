# Every target sets up what it needs in .venv. Paths stay relative, so the checkout's own may hold spaces.
PYTHON ?= python3
VENV := .venv
UV := $(VENV)/bin/uv
RUN := $(VENV)/bin/python -m
INSTALL := $(RUN) pip install --quiet --disable-pip-version-check --constraint requirements.lock
SOURCES := pyproject.toml requirements.lock

.PHONY: help install dev demo test quick lowest docs tutorial lint migration release lock clean

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "make %-10s %s\n", $$1, $$2}'

install: $(VENV)/.installed ## Install TRUFAS as .venv/bin/trufas

dev: $(VENV)/.installed-dev ## Install the test and lint tools too

demo: install ## Run a simulated field week by week, in .demo
	@rm -rf .demo
	@env -u TRUFAS_DATABASE_URL -u PREFECT_API_URL $(RUN) trufas --home .demo demo

# Many tests wait for a server, a browser or a clock, so it takes three to fill two cores.
test: dev ## Run the tests, three at a time; ARGS="tests/db -x" chooses some
	$(RUN) pytest --numprocesses 3 --dist worksteal $(ARGS)

quick: ## Run the tests that take about a minute together
	@$(MAKE) --no-print-directory test ARGS='-m "not slow" $(ARGS)'

docs: dev ## Write the reference from the code, and build the manual as a site in site/
	$(VENV)/bin/python docs/reference.py
	$(RUN) mkdocs build --strict --quiet

tutorial: dev ## Run the notebook, and keep its outputs
	$(RUN) nbconvert --to notebook --execute --inplace --ExecutePreprocessor.record_timing=False docs/tutorial.ipynb

lowest: dev $(UV) ## Run the tests on the lowest versions that pyproject.toml allows, in .venv-lowest
	$(UV) venv --quiet --clear --python $(VENV)/bin/python $(VENV)-lowest
	$(UV) pip install --quiet --system-certs --python $(VENV)-lowest --resolution lowest-direct --editable ".[dask]"
	$(UV) pip freeze --quiet --python $(VENV)-lowest --exclude-editable > $(VENV)-lowest/lowest.txt
	$(RUN) pip --python $(VENV)-lowest/bin/python install --quiet --constraint $(VENV)-lowest/lowest.txt --editable ".[dev]"
	$(VENV)-lowest/bin/python -m pytest --numprocesses 3 --dist worksteal $(ARGS)

lint: dev ## Check style, types, the direction of imports and the compose file
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(VENV)/bin/lint-imports
	$(RUN) check_jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

migration: dev ## Draft a migration from the models: make migration NAME="Add decisions"
	$(RUN) trufas.migrations "$(or $(NAME),$(error Say what it does, as in NAME="Add decisions"))"
	$(RUN) ruff check --quiet --fix-only migrations
	$(RUN) ruff format --quiet migrations

# The commit's own code runs, from a copy, with today's survey.
COMMIT ?= HEAD
release: dev ## Pin HEAD, or COMMIT=..., as a release that every later commit is held to
	@copy="$$(mktemp -d)" && trap 'rm -rf "$$copy"' EXIT && here="$$PWD" && \
		git archive $(COMMIT) | tar -x -C "$$copy" && cp -R tests "$$copy" && cd "$$copy" && \
		PYTHONPATH="$$copy" "$$here/$(VENV)/bin/python" -m tests.releases.pin \
			"$$here/tests/releases/$$(git -C "$$here" rev-parse --short=7 $(COMMIT))"

# voevent-parse, which only tests use, stays unpinned: uv rejects a file name in its source archive.
lock: $(UV) ## Write requirements.lock from pyproject.toml; ARGS=--upgrade moves every pin
	echo voevent-parse | $(UV) pip compile --excludes /dev/stdin --quiet --system-certs --universal --python-version 3.11 \
		--all-extras --no-annotate --custom-compile-command "make lock" \
		--output-file requirements.lock $(ARGS) pyproject.toml

clean: ## Remove .venv, the demo's data and build products
	rm -rf $(VENV) $(VENV)-lowest .demo site build dist *.egg-info .mypy_cache .ruff_cache .pytest_cache

# Debian's Python comes without ensurepip unless python3-venv is installed; its own pip can stand in.
$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "TRUFAS needs Python 3.11 or later: try make PYTHON=python3.12")'
	@$(PYTHON) -m venv $(VENV) >/dev/null 2>&1 || { \
		$(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(VENV)/bin/python install --quiet pip; \
	} || { echo "This Python has neither ensurepip nor pip. On Debian, install python3-venv." >&2; exit 1; }
	@touch $@

# uv renames its options from one minor version to the next.
$(UV): | $(VENV)/.created
	@$(RUN) pip install --quiet --disable-pip-version-check 'uv~=0.14.0'

$(VENV)/.installed: $(SOURCES) | $(VENV)/.created
	@echo "Installing TRUFAS in $(VENV), which takes a few minutes the first time."
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: $(SOURCES) | $(VENV)/.created
	@echo "Installing TRUFAS and its test tools in $(VENV), which takes a few minutes the first time."
	@$(INSTALL) --editable ".[dev]"
	@touch $(VENV)/.installed $@
