import os
from pathlib import Path

import numpy as np
import pytest

from nhfs_jax import files


@pytest.fixture
def folder():
    path = os.environ.get("NHFS_JAX_DATA")
    if not path or not Path(path).is_dir():
        pytest.skip("NHFS_JAX_DATA does not name the folder of real recordings")
    return Path(path)


@pytest.mark.parametrize(
    ("name", "shape", "step", "in_hertz", "first"),
    [
        ("ENSO.dat", (1, 168), 1, False, 12.9),
        ("HNL2010.asc", (1, 8760), 1 / 24, False, 1237),
        ("lhc_b1_2024-03-08_250turns.csv", (8, 250), 1, False, -1.308351),
        ("enf_whu_092_ref.wav", (1, 107201), 1 / 400, True, -883 / 32768),
        ("DS1204B-A-original.csv", (4, 8192), 8e-6, True, 3.04),
        ("CO-OPS_1612340_met.csv", (2, 480), 360, True, 0.712),
    ],
)
def test_recordings_are_read_as_saved(folder, name, shape, step, in_hertz, first):
    recording = files.read_samples(folder / name)
    assert (recording.values.shape, recording.in_hertz) == (shape, in_hertz)
    assert recording.step == pytest.approx(step, rel=1e-11)
    assert recording.values[0, 0] == first


def test_the_long_header_may_be_skipped(folder):
    recording = files.read_samples(folder / "ENSO.dat", skip_rows=60)
    np.testing.assert_array_equal(
        recording.values, np.loadtxt(folder / "ENSO.dat", skiprows=60).T[:1]
    )
