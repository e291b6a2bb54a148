"""Which program a card, a release of JAX, an export and a kind of data get."""

import functools
import types

import jax
import numpy as np
import pytest

import nhfs_jax as nhfs
from nhfs_jax.backend import lowering, tiling
from nhfs_jax.backend.layout import Layout, layout_for

VALUES = np.zeros((4, 8), np.float32)


def small_fit(values):
    return nhfs.reconstruct(nhfs.Samples(values, 1.0), 1).signal.frequency


@pytest.mark.parametrize(
    ("capability", "release", "fused"),
    [
        ("9.0", (0, 10, 0), True),
        ("9.0", (0, 12, 1), True),
        ("9.0", (0, 13, 0), False),
        ("8.0", (0, 10, 2), False),
        ("12.0", (0, 12, 1), False),
        ("gfx942", (0, 12, 1), False),
    ],
)
def test_only_a_known_card_and_release_get_the_kernels(capability, release, fused, monkeypatch):
    card = types.SimpleNamespace(platform="gpu", compute_capability=capability)
    monkeypatch.setattr(jax, "__version_info__", release)
    assert layout_for(card) is (Layout.FUSED if fused else Layout.ACCELERATOR)
    for asked in (Layout.FUSED, Layout.ACCELERATOR):
        monkeypatch.setenv("NHFS_JAX_LAYOUT", asked.value)
        assert layout_for(card) is asked


def lowered_for(platform, traced):
    return traced.lower(lowering_platforms=(platform,)).as_text()


def test_the_fused_layout_holds_kernels_for_cuda_and_callbacks_for_the_cpu(monkeypatch):
    monkeypatch.setenv("NHFS_JAX_LAYOUT", "fused")
    traced = jax.jit(lambda x: small_fit(x)).trace(VALUES)
    for platform, own, other in (("cuda", "mosaic_gpu", "callback"), ("cpu", "callback", "mosaic")):
        calls = [x for x in lowered_for(platform, traced).splitlines() if "custom_call @" in x]
        names = [x.split("custom_call @")[1].split("(")[0] for x in calls]
        assert sum(own in name for name in names) == 2
        assert not any(other in name for name in names)


@pytest.mark.slow
@pytest.mark.parametrize("is_known", [False, True])
def test_under_jit_a_known_card_gets_the_kernels_and_an_export_never(is_known, monkeypatch):
    monkeypatch.setattr(lowering, "compiles_kernels", lambda device: is_known)
    tiling._in_one_program.clear_cache()
    function = jax.jit(lambda x: small_fit(x))
    assert ("mosaic_gpu" in lowered_for("cuda", function.trace(VALUES))) == is_known
    for platforms in (["cuda"], ["cpu", "cuda", "tpu"]):
        exported = jax.export.export(function, platforms=platforms)(VALUES)
        assert "custom_call" not in jax.export.deserialize(exported.serialize()).mlir_module()
    tiling._in_one_program.clear_cache()


@pytest.mark.parametrize(
    ("data", "options", "fused"),
    [
        (nhfs.Samples(np.zeros(512), 1.0), {}, True),
        (nhfs.Samples(np.zeros(64), 1.0), {"white": False, "known": [0.1], "offset": False}, True),
        (nhfs.Coefficients(np.zeros(512, complex), range(512), 1.0), {}, True),
        (nhfs.Samples(np.zeros(513), 1.0), {}, False),
        (nhfs.Samples(np.zeros(64), 1.0), {"max_terms": 9}, False),
        (nhfs.Samples(np.zeros(64), 1.0), {"damped": True}, False),
        (nhfs.Samples(np.zeros((2, 64)), 1.0), {"shared": True}, False),
        (nhfs.Samples(np.zeros(64, complex), 1.0), {}, False),
        (nhfs.Samples(np.zeros(64), 1.0, np.arange(64) > 0), {}, False),
        (nhfs.Coefficients(np.zeros(20, complex), range(20), 1.0), {"damped": True}, False),
        (nhfs.Coefficients(np.zeros(20, complex), range(20), 1.0, real=False), {}, False),
        (nhfs.Series(np.zeros(64), np.arange(64)), {}, False),
    ],
)
def test_all_else_takes_the_plain_program(data, options, fused, monkeypatch):
    def refuse(job, *arguments):
        raise LookupError(job.layout.value)

    monkeypatch.setenv("NHFS_JAX_LAYOUT", "fused")
    monkeypatch.setattr(tiling, "_run", refuse)
    with pytest.raises(LookupError, match="fused" if fused else "accelerator"):
        functools.partial(nhfs.estimate, **options)(data)
