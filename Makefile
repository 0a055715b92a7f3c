PYTHON ?= python3
VENV := .venv
CONSTRAINTS := constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/uv pip install --quiet --constraint $(CONSTRAINTS)
# uv compiles no bytecode, and the tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint upgrade bench-setup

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

# The newest versions get an environment of their own, and replace the constraints if all passes.
upgrade: $(BIN)/uv
	rm -rf build/newest && mkdir -p build/newest
	$(BIN)/uv pip compile --quiet --refresh --python $(BIN)/python --no-annotate --no-header \
		--extra dev --extra bench --output-file build/newest/constraints.txt pyproject.toml
	$(MAKE) lint test VENV=build/newest/venv CONSTRAINTS=build/newest/constraints.txt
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
