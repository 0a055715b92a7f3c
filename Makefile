PYTHON ?= python3
VENV := .venv
CONSTRAINTS := constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --constraint $(CONSTRAINTS)
# uv compiles no bytecode, and the tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint gpu-rehearsal upgrade bench-setup

demo: $(VENV)/.installed
	$(BIN)/cluster-pdlp solve examples/bakeries.mps --engine ray --shards 2 --out out/demo
	$(BIN)/cluster-pdlp verify examples/bakeries.mps out/demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The GPU benchmark on the stand-in for CuPy, with no more packages than a bare GPU host has.
GPU_HOST := click jinja2 matplotlib numba numpy psutil pyarrow pytest rich scipy
SIZE := short
gpu-rehearsal: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/gpu-host
	$(INSTALL) --python build/gpu-host/bin/python $(GPU_HOST)
	build/gpu-host/bin/python -m pytest -m gpu -qq --collect-only -p no:cacheprovider
	build/gpu-host/bin/python -m benchmarks.gpu --stand-in --size $(SIZE) --out build/gpu-host/out \
		--seconds 1200 --time-limit 200

# The newest versions get an environment of their own, and replace the constraints if all passes.
upgrade: $(BIN)/uv
	rm -rf build/newest && mkdir -p build/newest
	$(BIN)/uv pip compile --quiet --refresh --python $(BIN)/python --no-annotate --no-header \
		--extra dev --extra bench --output-file build/newest/constraints.txt pyproject.toml
	$(MAKE) lint test gpu-rehearsal VENV=build/newest/venv CONSTRAINTS=build/newest/constraints.txt
	cp build/newest/constraints.txt $(CONSTRAINTS)

bench-setup: $(VENV)/.installed-bench

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint $(CONSTRAINTS) uv

$(VENV)/.installed: pyproject.toml $(CONSTRAINTS) | $(BIN)/uv
	$(INSTALL) --python $(BIN)/python --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml $(CONSTRAINTS) | $(BIN)/uv
	$(INSTALL) --python $(BIN)/python --editable '.[$*]'
	touch $@ $(VENV)/.installed
