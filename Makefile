PYTHON ?= python3
NEWEST_PYTHON ?= $(shell $(PYTHON) .ci/newest_python.py)
BIN := .venv/bin
# Tests in one file share compiled programs, so each file stays with one worker.
PYTEST := pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all test-newest lint compilers compilers-cuda compilers-tpu device docs

demo: .venv/installed
	$(BIN)/nhfs-jax demo

test: .venv/installed
	$(BIN)/$(PYTEST) -m "not slow"

test-all: .venv/installed
	$(BIN)/$(PYTEST)

test-newest: .venvs/newest/installed
	.venvs/newest/bin/$(PYTEST)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed
	$(BIN)/mkdocs build

device: .venv/installed
	$(BIN)/python -m experiments.device --quick

compilers: compilers-cuda compilers-tpu

compilers-cuda: .venvs/cuda/installed
	.venvs/cuda/bin/python -m experiments.kernels
	.venvs/cuda/bin/python -m experiments.compilers cuda

# Not every machine is offered the TPU's library. Wherever it is, a failure counts.
compilers-tpu: .venv/installed
	@if $(BIN)/pip index versions libtpu >/dev/null 2>&1; then \
		$(MAKE) .venvs/tpu/installed && .venvs/tpu/bin/python -m experiments.compilers tpu; \
	else \
		echo "NOT CHECKED: nothing was compiled for a TPU, as pip is offered no libtpu here"; \
	fi

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test,lint,docs]"
	touch $@

NEEDS_newest := ".[test]"
# These extras keep JAX to the newest release for which the plugin is out.
NEEDS_cuda := . "jax[cuda13-local]>=0.10" nvidia-cuda-nvcc nvidia-cuda-nvdisasm nvidia-nvvm
NEEDS_tpu := . "jax[tpu]>=0.10"

.venvs/%/installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --upgrade jax jaxlib --editable $(NEEDS_$*)
	touch $@
