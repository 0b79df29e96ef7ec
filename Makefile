PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-long lint docs bench install clean

demo: .venv/runnable
	@$(MAKE) --no-print-directory -C examples/events OUT=$(CURDIR)/build/demo/events show
	@$(MAKE) --no-print-directory -C examples/reserving OUT=$(CURDIR)/build/demo/reserving show

# The tests already fill the cores, and idle threads would spin.
test: install
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadgroup

test-long: install
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadgroup -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	$(BIN)/python docs/commands.py
	$(BIN)/python docs/outputs.py README.md docs/*.md

bench: install .peers/installed
	$(BIN)/python tests/benchmarks/run.py --peer-python .peers/bin/python $(JOBS)

install: .venv/installed

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# The demo needs no extra and no development tool. Python compiles the few modules that it imports as it meets them.
.venv/runnable: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable .
	touch $@

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,grids,neural,cluster,pandas,sas]'
	$(BIN)/python -m compileall -q lib cli
	touch $@ .venv/runnable

.peers/installed: tests/benchmarks/peers.txt
	$(PYTHON) -m venv .peers
	.peers/bin/pip install --quiet --requirement $<
	touch $@

clean:
	rm -rf .venv .peers build
