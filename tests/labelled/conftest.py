import numpy as np
import pytest

xr = pytest.importorskip("xarray")

T = 0.01 * np.arange(128)
FREQUENCIES = np.array([[7.3, 11.1, 15.6], [21.2, 30.4, 41.7]])


@pytest.fixture
def cube(rng):
    """One tone in each pixel, with the time first."""
    values = np.cos(2 * np.pi * FREQUENCIES * T[:, None, None] + 0.4)
    coords = {
        "time": ("time", T, {"units": "s"}),
        "y": ("y", [10, 20], {"units": "km"}),
        "x": ["a", "b", "c"],
        "truth": (("y", "x"), FREQUENCIES),
        "frame": ("time", np.arange(128)),
    }
    noisy = values + rng.normal(0, 0.01, values.shape)
    return xr.DataArray(noisy, coords, ("time", "y", "x"), "level", {"units": "V"})
