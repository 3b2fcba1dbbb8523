# Each target sets up .venv for itself. All that it needs is Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
KERNELS = $(shell find basestation estimation launch netem nodes -name '*.pyx' -o -name '*.px[di]')

.PHONY: demo test test-numpy test-slow lint bench clean

demo: $(VENV)/.has-web
	$(BIN)/launch ring --nodes 10

test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 -m "not slow"

# The mathematics, the links and the released results again, without the compiled kernels.
test-numpy: $(VENV)/.has-test
	KALMESH_KERNELS=numpy $(BIN)/pytest -n 2 -m "not slow" tests/estimation tests/netem tests/nodes \
		tests/launch/results/test_error_scores.py tests/release/test_seeds.py tests/release/test_wire_format.py

test-slow: $(VENV)/.has-test
	$(BIN)/pytest -n 2 -m slow

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# LOOP, FLOOR and FLOOR_LIVE name the scripts of the baselines: see docs/speed.md.
bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/filter_step.py
	$(BIN)/python benchmarks/virtual_time.py $(if $(LOOP),--loop $(LOOP))
	$(BIN)/python benchmarks/lockstep.py $(if $(FLOOR),--floor $(FLOOR))
	$(BIN)/python benchmarks/real_time.py $(if $(FLOOR_LIVE),--floor-live $(FLOOR_LIVE))
	$(BIN)/python benchmarks/delay_error.py
	$(BIN)/python benchmarks/reduced_order.py
	$(BIN)/python benchmarks/studies.py

clean:
	rm -rf $(VENV) build dist .*_cache .hypothesis
	rm -f $(patsubst %.pyx,%.*.so,$(filter %.pyx,$(KERNELS)))

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Kalmesh needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@
