PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
export PDK_ROOT ?= $(CURDIR)/pdks

.PHONY: demo test lint bench floors pdks install ngspice lock

demo: install
	$(BIN)/spiceyield run configs/diff_pair.yaml

test: install
	$(BIN)/pytest -q -n auto --dist loadgroup $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks.speed $(ARGS)
	$(BIN)/python -m benchmarks.lumps $(ARGS)
	$(BIN)/python -m benchmarks.waiting $(ARGS)

# The main job, its export and a lost Dask worker, on the lowest versions that pyproject.toml allows.
FLOORS := build/floors
floors: install
	$(PYTHON) -m venv --clear --without-pip $(FLOORS)
	$(PYTHON) scripts/floors.py > $(FLOORS)/constraints.txt
	$(BIN)/python -m pip --python $(FLOORS)/bin/python install --quiet --no-compile \
		--constraint $(FLOORS)/constraints.txt '.[dask]' pytest pytest-xdist hypothesis
	$(FLOORS)/bin/spiceyield run configs/diff_pair.yaml --out $(FLOORS)/run
	$(FLOORS)/bin/spiceyield export $(FLOORS)/run $(FLOORS)/rows.csv
	$(FLOORS)/bin/pytest -q tests/execution/test_dask.py -k gives_up

pdks: $(READY)
	$(BIN)/spiceyield pdk install sky130 gf180 ihp iscas85 --into pdks

install: ngspice $(READY)

ngspice:
	@sh scripts/install_ngspice.sh

$(READY): requirements-dev.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed: make PYTHON=/path/to/python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements-dev.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q orchestrator
	@touch $@

# Needs uv. The lock files name packages and versions only, so they work with any index.
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
lock:
	$(LOCK) --all-extras --output-file requirements-dev.lock
	$(LOCK) --constraint requirements-dev.lock --output-file requirements.lock
