# Each target sets up .venv for itself. All that it needs is Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
KERNELS = $(shell find basestation estimation launch netem nodes -name '*.pyx' -o -name '*.pxd')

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

# FLOOR=SCRIPT adds the comparison with a bare ring: see benchmarks/lockstep.py.
bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/filter_step.py
	$(BIN)/python benchmarks/lockstep.py $(if $(FLOOR),--floor $(FLOOR))
	$(BIN)/python benchmarks/real_time.py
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
