import gc
import os
import pathlib

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from nhfs_jax.backend import tiling
from nhfs_jax.backend.in_numpy import calls
from nhfs_jax.backend.layout import forced_layout

JIT_IS_DISABLED = calls.jit_is_disabled
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
# Most of the time goes to tracing and compiling, which these shorten.
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_disable_most_optimizations", True)
gc.set_threshold(100_000)
os.environ["PYTHONWARNINGS"] = "error::DeprecationWarning"  # for the processes that tests start
# Each worker would otherwise take three quarters of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def pytest_collection_modifyitems(items):
    """Optimised programs come first, so that later tests reuse them, and not the reverse.

    Files without slow tests come last, so that no worker is left alone with a long one.
    """
    for marker in ("slow", "optimised"):
        first = {item.path for item in items if item.get_closest_marker(marker)}
        items.sort(key=lambda item: item.path not in first)


@pytest.fixture(autouse=True, scope="session")
def _compilation_cache(tmp_path_factory):
    """For this run alone. The workers share it, and each has to drop programs as it goes."""
    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    jax.config.update("jax_compilation_cache_dir", str(folder / "programs"))
    compilation_cache.reset_cache()  # collecting has compiled without one


@pytest.fixture(autouse=True)
def _quick_compilation(request, monkeypatch):
    """It takes half as long, for a program that runs ten times as long."""
    quick = request.node.get_closest_marker("optimised") is None
    jax.config.update("jax_disable_most_optimizations", quick)
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(int(quick)))
    yield
    jax.config.update("jax_disable_most_optimizations", True)  # for fixtures of a wider scope


@pytest.fixture(autouse=True, scope="session")
def _plain_calls():
    """NumPy evaluates them, as with `jit` disabled. A test's own `jit` or layout compiles."""
    with pytest.MonkeyPatch.context() as patch:
        for module in (calls, tiling):
            patch.setattr(module, "jit_is_disabled", lambda: not forced_layout())
        yield


@pytest.fixture(autouse=True)
def _compiled_if_marked(request, monkeypatch):
    if any(map(request.node.get_closest_marker, ("compiled", "optimised"))):
        for module in (calls, tiling):
            monkeypatch.setattr(module, "jit_is_disabled", JIT_IS_DISABLED)


@pytest.fixture
def cpu():
    """For what only a CPU does. The test's arrays lie there, whatever else the machine has."""
    # Naming the device that is the default already would only compile each program anew.
    with jax.default_device(None if jax.default_backend() == "cpu" else jax.devices("cpu")[0]):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20261221)


@pytest.fixture(scope="session")
def recordings():
    folder = os.environ.get("NHFS_JAX_DATA")
    if not folder or not pathlib.Path(folder).is_dir():
        pytest.skip("set NHFS_JAX_DATA to the folder of real recordings")
    return pathlib.Path(folder)
