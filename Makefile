PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
FUZZ_VENV := fuzz/.venv
PROGRAMS := testbed/programs/bin
SEAWEEDFS := testbed/seaweedfs/bin/weed
# Most tests wait on other processes, so more workers than cores still pays.
PYTEST := $(BIN)/pytest -n 4 --dist loadfile
# The tests start many hubs. Without bytecode, each would compile our source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-all test-programs test-s3 lint bench bench-board bench-bulk bench-directory bench-inbox bench-queue bench-records bench-sizing bench-startup chaos fuzz soak system-packages

run: $(READY)
	@exec $(BIN)/roost dev

test: $(READY)
	$(PYTEST) -m "not system and not programs and not s3"

test-all: test test-programs test-s3 system-packages
	$(PYTEST) -m "system and not s3"

test-programs: $(READY) $(PROGRAMS) system-packages
	testbed/programs/isolated $(BIN)/pytest -n 2 -m programs

test-s3: $(READY) $(SEAWEEDFS) system-packages
	testbed/programs/isolated $(BIN)/pytest -n 2 --dist loadfile -m s3

lint: $(READY) system-packages
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	luacheck --quiet hub

bench: $(READY) system-packages
	$(BIN)/python -m bench.relay $(ARGS)

bench-board bench-bulk bench-directory bench-inbox bench-queue bench-records bench-sizing bench-startup: bench-%: $(READY)
	$(BIN)/python -m bench.$* $(ARGS)

chaos: $(READY) system-packages
	$(BIN)/python -m bench.chaos $(ARGS)

soak: $(READY)
	$(BIN)/python -m bench.soak $(ARGS)

fuzz: $(FUZZ_VENV)/.installed system-packages
	testbed/programs/isolated $(FUZZ_VENV)/bin/python -m fuzz $(ARGS)

system-packages:
	@.ci/install-system-packages

$(PROGRAMS): testbed/programs/package.json testbed/programs/install | system-packages
	testbed/programs/install

$(SEAWEEDFS): testbed/install-seaweedfs
	testbed/install-seaweedfs

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Roost needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch $@

$(FUZZ_VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(FUZZ_VENV)
	$(FUZZ_VENV)/bin/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[fuzz]'
	@touch $@
