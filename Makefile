PYTHON ?= python3
NEWEST_PYTHON ?= $(shell $(PYTHON) .ci/newest_python.py)
BIN := .venv/bin
# Tests in one file share compiled programs, so each file stays with one worker.
PYTEST := pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all test-newest lint compilers reference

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

reference: .venv/installed
	$(BIN)/python .ci/reference.py

compilers: .venvs/cuda/installed .venvs/tpu/installed
	.venvs/cuda/bin/python -m experiments.compilers cuda
	.venvs/tpu/bin/python -m experiments.compilers tpu

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@

NEEDS_newest := ".[test]"
NEEDS_cuda := . jax-cuda13-plugin jax-cuda13-pjrt nvidia-cuda-nvcc nvidia-nvvm
NEEDS_tpu := . "jax[tpu]"

.venvs/%/installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --upgrade jax jaxlib --editable $(NEEDS_$*)
	touch $@
