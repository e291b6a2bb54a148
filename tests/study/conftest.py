import importlib.util
import pathlib

import jax
import numpy as np
import pytest


@pytest.fixture(scope="session")
def toy():
    spec = importlib.util.spec_from_file_location("toy", pathlib.Path(__file__).with_name("toy.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def expected(toy):
    """The toy study, uninterrupted and in one batch on one device."""
    return toy.run()


@pytest.fixture(scope="session")
def assert_same():
    def check(one, other):
        assert one.completed.tolist() == other.completed.tolist()
        for a, b in zip(*(jax.tree.leaves((x.tally, x.bound)) for x in (one, other)), strict=True):
            np.testing.assert_allclose(a, b, rtol=1e-10, atol=1e-15)

    return check
