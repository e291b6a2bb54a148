import subprocess
import sys
import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nhfs_jax as nhfs
from nhfs_jax.labelled import blocks


def plain(cube, **options):
    data = nhfs.Samples(cube.values.T.swapaxes(0, 1), 0.01)
    fit = nhfs.estimate(data, **options)
    return fit, nhfs.standard_errors(fit.signal, data, **options)


def test_a_cube_is_fitted_along_its_time_and_keeps_its_labels(cube):
    found, (fit, errors) = nhfs.estimate_along(cube), plain(cube)
    np.testing.assert_allclose(found.frequency.sel(term=1), cube.truth, atol=0.003)
    table = fit.table(errors)
    assert [*found] == [x for x in table if x not in ("signal", "term", "axis_0", "axis_1")]
    for name in {*found} - {"kind", "status", "doubts"}:
        np.testing.assert_allclose(found.sel(term=1)[name].values.ravel(), table[name], rtol=1e-9)
    assert found.frequency.dims == ("y", "x", "term") and found.status.dims == ("y", "x")
    assert (
        found.sel(term=slice(2, None))[["frequency", "phase_error"]].to_dataarray().isnull().all()
    )
    assert {*found.coords} == {"y", "x", "truth", "term"} and found.y.units == "km"
    assert [found[x].units for x in ("frequency_error", "amplitude", "decay")] == ["Hz", "V", "1/s"]
    for name, flags, codes in ("status", nhfs.Status, "values"), ("doubts", nhfs.Doubt, "masks"):
        pairs = zip(
            found[name].flag_meanings.split(), found[name].attrs[f"flag_{codes}"], strict=True
        )
        assert dict(pairs) == {x.name: x.value for x in flags}
    assert "frequency_error" not in nhfs.estimate_along(cube[:, 0, 0], errors=False)


def test_nan_is_missing_and_a_pixel_without_data_disturbs_no_other(cube):
    whole, holed = nhfs.estimate_along(cube), cube.copy()
    holed[:, 0, 0], holed[40:60, 0, 1], holed[3, 0, 2] = np.nan, np.nan, np.inf
    found = nhfs.estimate_along(holed)
    assert found.status[0].values.tolist() == [3, 0, 3]
    assert (
        found[["offset", "residual", "amplitude"]].isel(y=0, x=[0, 2]).to_dataarray().isnull().all()
    )
    masked = nhfs.estimate(nhfs.Samples(np.ma.masked_invalid(holed.values[:, 0, 1]), 0.01))
    assert found.frequency[0, 1, 0] == pytest.approx(masked.signal.frequency[0].item(), rel=1e-9)
    xr.testing.assert_allclose(found.isel(y=1), whole.isel(y=1), rtol=1e-9)


HOURS = pd.date_range("2024-03-29", periods=128, freq="h")


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS.tz_localize("UTC").tz_convert("Europe/Paris"),
        HOURS.to_period(),
        HOURS - HOURS[0],
        pd.Index(HOURS.to_pydatetime(), object),
    ],
    ids=["dates", "summer time", "periods", "durations", "objects"],
)
@pytest.mark.parametrize(
    "rows", [slice(None), slice(None, None, -1), np.r_[:50, 60:128]], ids="arg"
)
def test_dates_count_in_seconds_from_the_first(index, rows):
    series = pd.Series(np.cos(2 * np.pi * np.arange(128) / 12.42 + 0.4), index).iloc[rows]
    found = nhfs.estimate_along(series, errors=False).sel(term=1)
    assert (found.frequency.item(), found.phase.item()) == pytest.approx((1 / 12.42 / 3600, 0.4))
    assert found.frequency.units == "Hz"


@pytest.mark.parametrize("uneven", [False, True])
def test_amplitudes_phases_and_their_errors_refer_to_the_origin(uneven, rng):
    t = 2 + (np.sort(rng.uniform(0, 1.28, 128)) if uneven else 0.01 * np.arange(128))
    values = nhfs.Signal([5.0], [7.3], [0.4], decay=[0.8])(t) + rng.normal(0, 0.01, 128)
    array = xr.DataArray(np.asarray(values), {"delay": ("delay", t, {"units": "ms"})})
    for origin in None, 2.5:
        data = nhfs.Series(values, t, origin=origin or 0)
        signal = nhfs.refine(nhfs.Signal([1.0], [7.3], [0.0], decay=[0.8]), data).signal
        signal, errors = jax.device_get((signal, nhfs.standard_errors(signal, data)))
        found = nhfs.estimate_along(array, damped=True, origin=origin).sel(term=1)
        for name in "frequency", "amplitude", "phase", "decay":
            assert found[name].item() == pytest.approx(getattr(signal, name)[0], rel=1e-5)
            assert found[f"{name}_error"].item() == pytest.approx(
                getattr(errors, name)[0], rel=1e-4
            )
    assert (found.frequency.units, found.time_origin) == ("1/ms", "2.5")


def test_an_amplitude_that_cannot_be_carried_to_the_origin_is_doubted():
    t = np.arange(128) / 128
    array = xr.DataArray(np.exp(-15 * t) * np.cos(100 * t), {"t": 15 + t})
    found = nhfs.estimate_along(array, damped=True, errors=False)
    assert nhfs.Doubt(found.doubts.item()) is nhfs.Doubt.FAR_ORIGIN
    assert found.decay[0].item() == pytest.approx(15)


def test_a_frame_runs_along_its_index(cube):
    frame = cube[:, 0].to_pandas().astype({"b": "Float64"})
    frame.iloc[5, 1] = pd.NA
    found = nhfs.estimate_along(frame, "time", errors=False)
    assert found.frequency.sel(x="b", term=1).item() == pytest.approx(11.1, abs=0.003)
    frame.columns = pd.MultiIndex.from_arrays([["p", "p", "q"], [1, 2, 1]], names=["site", None])
    found = nhfs.estimate_along(frame, errors=False)
    assert (found.site.values.tolist(), found.level_1.values.tolist()) == (
        ["p", "p", "q"],
        [1, 2, 1],
    )


def test_a_time_column_beside_row_numbers_gets_a_warning(cube):
    with pytest.warns(UserWarning, match="set_index"):
        nhfs.estimate_along(cube[:, 0].to_pandas().reset_index().iloc[:, :2], errors=False)


def test_options_may_vary_by_label(cube):
    noise = xr.DataArray([0.01, 0.02], {"y": cube.y})
    found = nhfs.estimate_along(cube, noise=noise, known=cube.truth.T)
    np.testing.assert_array_equal(found.frequency.sel(term=1), cube.truth)
    expected = np.broadcast_to(noise.values[:, None] * (2 / 128) ** 0.5, (2, 3))
    np.testing.assert_allclose(found.amplitude_error.sel(term=1), expected, rtol=0.02)
    bare = nhfs.estimate_along(
        cube, noise=noise.values[:, None], known=cube.truth.values[..., None]
    )
    xr.testing.assert_identical(bare, found)
    lazy = nhfs.estimate_along(cube.chunk(y=1, x=2), noise=noise, known=cube.truth.T)
    xr.testing.assert_allclose(lazy.compute(), found, rtol=1e-7)


def test_shared_complex_channels_in_single_precision(rng):
    t, sizes = 0.01 * np.arange(128), np.array([1.0, np.nan, 3.0])
    values = (
        sizes[:, None] * np.exp(-2j * np.pi * 7.3 * t)
        + 2j
        + rng.normal(0, 0.01, (3, 128, 2)) @ [1, 1j]
    )
    array = xr.DataArray(values.astype(np.complex64), {"t": t}, ("coil", "t"))
    found = nhfs.estimate_along(array.chunk(coil=1), shared=True, errors=False).compute(
        scheduler="sync"
    )
    assert found.frequency.dtype == np.float32 and found.status.values.tolist() == [0, 3, 0]
    assert found.frequency[0, 0] == found.frequency[2, 0] == pytest.approx(-7.3, abs=0.002)
    np.testing.assert_allclose(found.amplitude[:, 0], sizes, atol=0.01)
    np.testing.assert_allclose(found.offset_imag, 2 + 0 * sizes, atol=0.01)


def test_a_memory_map_is_copied_a_piece_at_a_time(tmp_path, monkeypatch):
    for name in "_VALUES_FOR_A_CORE", "_VALUES_ON_ACCELERATOR":
        monkeypatch.setattr(blocks, name, 2**15)
    monkeypatch.setattr(blocks, "usable_cores", lambda: 1)
    stored = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", float, (2048, 30, 100))
    stored[:] = np.nan
    array = xr.DataArray(stored, dims=("time", "y", "x"))
    nhfs.estimate_along(array[:, :1])
    tracemalloc.start()
    assert (nhfs.estimate_along(array).status == 3).all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stored.nbytes / 10


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x, {"dim": "tim"}, r"dim='tim' is none of the dimensions \('time'"),
        (lambda x: x.rename(time="delay"), {}, "give dim"),
        (lambda x: x, {"dim": "x"}, "the coordinate 'x' is no time"),
        (lambda x: x.assign_coords(time=x.time.where(x.time > 0)), {}, "'time' lacks a time"),
        (lambda x: x[:1], {}, "'time' needs at least two"),
        (lambda x: x.rename(x="phase"), {}, "'phase' of its own"),
        (lambda x: x.astype(str), {}, "must hold numbers"),
        (lambda x: x[:, 0].to_pandas().assign(site="A"), {}, "the column 'site'"),
        (lambda x: x[:, 0].to_pandas(), {"dim": "a"}, "set_index"),
        (lambda x: x.chunk(), {"band": (3, 1)}, "band"),
        (lambda x: x.chunk(), {"max_terms": 0}, "max_terms"),
        (lambda x: x.chunk(), {"noise": -1}, "noise"),
        (lambda x: x.chunk(), {"noise": [1, 2]}, "noise does not fit"),
        (lambda x: x[:, 0, 0].chunk(), {"shared": True}, "needs channels"),
        (lambda x: x, {"damped": True, "origin": -100}, "origin"),
    ],
)
def test_a_mistake_is_named_at_once(cube, change, options, message):
    with pytest.raises(ValueError, match=message):
        nhfs.estimate_along(change(cube), **options)


def test_a_wrong_type_or_option_is_named(cube):
    with pytest.raises(TypeError, match="Dataset: pick one"):
        nhfs.estimate_along(cube.to_dataset())
    with pytest.raises(TypeError, match="'tol'"):
        nhfs.estimate_along(cube, tol=1)


def test_samples_and_series_warn_unless_the_time_is_last(cube):
    dated = cube.rename(time="valid").assign_coords(valid=HOURS)
    for values in cube, dated, cube[:, 0].to_pandas():
        with pytest.warns(UserWarning, match="estimate_along"):
            assert nhfs.Samples(values, 1.0).values.shape == values.shape
        with pytest.warns(UserWarning, match="estimate_along"):
            nhfs.Series(values, np.arange(3))
    for values in cube.T, dated.T, cube[:, 0, 0].to_pandas(), cube[0]:
        assert isinstance(nhfs.Samples(values, 1.0).values, jax.Array)


def test_nobody_else_imports_xarray_and_its_absence_is_explained():
    script = """
import sys, nhfs_jax as nhfs
nhfs.Samples([1.0, 2.0], 1.0), nhfs.estimate, nhfs.estimate_along
print({"xarray", "pandas", "dask"} & {*sys.modules})
sys.modules["xarray"] = None
nhfs.estimate_along(None)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "set()\n" and "pip install 'nhfs-jax[xarray]'" in done.stderr
