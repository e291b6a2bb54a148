import jax
import numpy as np
import pytest
import xarray as xr

import nhfs_jax as nhfs
from nhfs_jax.labelled import blocks

dask = pytest.importorskip("dask")


def test_chunks_give_the_same_result_and_wait_until_it_is_asked_for(cube, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "estimate", None)
        lazy = [nhfs.estimate_along(cube.chunk(x)) for x in ({"x": 2}, {"time": 50, "y": 1})]
    assert lazy[0].frequency.chunks == ((2,), (2, 1), (8,))
    expected = nhfs.estimate_along(cube)
    for found in lazy:
        assert [x.dtype for x in found.values()] == [x.dtype for x in expected.values()]
        xr.testing.assert_allclose(found.compute(), expected, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::UserWarning:zarr", "ignore::FutureWarning:zarr")
def test_the_dataset_round_trips_through_netcdf_and_zarr(cube, tmp_path):
    pytest.importorskip("zarr"), pytest.importorskip("h5netcdf")
    cube[:, 0, 0] = np.nan
    cube.chunk(x=2).to_dataset().to_zarr(tmp_path / "cube.zarr")
    lazy = nhfs.estimate_along(xr.open_zarr(tmp_path / "cube.zarr").level)
    lazy.to_zarr(tmp_path / "fit.zarr")
    found = lazy.compute()
    found.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    for name, engine in ("fit.zarr", "zarr"), ("fit.nc", "h5netcdf"):
        stored = xr.load_dataset(tmp_path / name, engine=engine)
        xr.testing.assert_identical(stored, found)
        assert stored.doubts.dtype == np.int32


@pytest.mark.slow
@pytest.mark.compiled
def test_every_chunk_runs_the_same_program(cube, caplog):
    pixels = xr.DataArray(np.tile(cube.values[:, 0], 7), {"time": cube.time}, ("time", "pixel"))
    pixels[:, 12] = np.nan
    lazy = nhfs.estimate_along(pixels.chunk(pixel=10))
    lazy.isel(pixel=slice(10)).compute(scheduler="sync")
    with jax.log_compiles():
        found = lazy.compute(scheduler="sync")
    assert not [x for x in caplog.messages if "Compiling" in x]
    assert found.frequency[-1, 0].item() == pytest.approx(15.6, abs=0.003)


@pytest.mark.slow
def test_two_worker_processes_keep_the_callers_precision(cube):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert len(client.run(exec, "import jax; jax.config.update('jax_disable_jit', True)")) == 2
        found = nhfs.estimate_along(cube.chunk(x=1)).compute()
    xr.testing.assert_allclose(found, nhfs.estimate_along(cube), rtol=1e-7)
