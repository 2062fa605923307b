# Every target sets up .venv first. Only Python 3.11+ and make are needed.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
BENCHMARKS ?= solver outage inputs report nights edits

.PHONY: demo up test test-cluster lint bench install compile

demo: compile
	$(BIN)/pipesched demo --out out/demo

up: compile
	$(BIN)/pipesched airflow

test: compile
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-cluster: compile
	$(BIN)/pytest -m cluster

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: compile
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name; done

install: compile

# Numba keeps what it compiles, so this takes a moment unless the solver has changed.
compile: $(INSTALLED)
	$(BIN)/python -m pipesched._solver.annealing

# Without bytecode, Great Expectations takes three times as long to import.
# uv is the faster installer, but only pip knows a mirror that is named in pip.conf.
$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraints constraints.txt --editable '.[dev]' \
		|| $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
