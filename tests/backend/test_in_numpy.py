"""NumPy's rules against JAX's own operations, and when NumPy is used."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax import lax

import nhfs_jax as nhfs
from nhfs_jax.backend import programs
from nhfs_jax.backend.in_numpy import rules
from nhfs_jax.backend.in_numpy.calls import evaluator

pytestmark = pytest.mark.compiled

ODD = np.array([np.nan, np.inf, -np.inf, 0, 0.5, 1.5, -2.5, 0.49999999999999994, 1e30, -7])
PLACES = np.array([[2, -1, 9], [0, 0, 3]], np.int32)
UNARY = "abs ceil cos cosh exp expm1 floor log log1p sign sin sinh sqrt square tan tanh acos acosh"
UNARY += " asin asinh atan neg rsqrt is_finite round"
BINARY = "add sub mul div pow rem max min eq ne gt ge lt le atan2 nextafter complex"
FUNCTIONS = {
    "one operand": lambda x, k: [getattr(lax, f)(x.ravel()[:10] * 0 + ODD) for f in UNARY.split()],
    "two operands": lambda x, k: [getattr(lax, f)(x[0], x[1]) for f in BINARY.split()],
    "rounding": lambda x, k: (
        jnp.round(jnp.asarray(ODD)),
        jnp.asarray(ODD).astype(np.int32),
        lax.reduce_precision(x, 11, 25),
        lax.lgamma(abs(x)),
        lax.clamp(-0.5, x, 0.5) ** -3,
    ),
    "whole numbers": lambda x, k: (
        lax.div(k - 5, k * 0 + 2),
        k % 3,
        k << 2,
        k >> 1,
        ~k ^ 5 & k | 1,
    ),
    "reductions": lambda x, k: (
        x.sum((0, 2)),
        x.max(1),
        x[:0].min(0, initial=3),
        (x > 1).any(0),
        (x < 1).all(2),
        x.argmax(1),
        lax.cumsum(x, 1, reverse=True),
    ),
    "arranging": lambda x, k: (
        x.T[::-1, 1::2].reshape(-1),
        jnp.tile(x, (2, 1, 1)),
        jnp.stack(list(x), 1),
        jnp.split(x, [1, 3], 2),
        lax.pad(x, 7.0, [(1, 2, 0), (0, 0, 1), (0, 1, 0)]),
        jnp.concatenate([x, jnp.broadcast_to(x[:1, :1], (1, 4, 5))]),
        jnp.argsort(x > 0, axis=1, stable=True),
        lax.select_n(abs(k) % 3, k, -k, 2 * k),
    ),
    "windows that overhang": lambda x, k: (
        lax.dynamic_slice_in_dim(x, k[0, 2], 2, 1),
        lax.dynamic_update_slice_in_dim(x, x[:, :2] + 1, k[0, 2], 1),
    ),
    "gathering": lambda x, k: (
        x.at[k].get(mode="clip"),
        x.at[:, k, k[::-1]].get(mode="fill"),
        jnp.take_along_axis(x[:2], k[:, :, None], 1),
        jax.vmap(lambda row, at: lax.dynamic_slice_in_dim(row, at, 2))(x[0, :3], k[0]),
    ),
    "scattering": lambda x, k: (
        x.at[k[0, ::2]].set(x[:2] + 1, mode="drop"),
        x.at[:, k[1]].add(x[:, :3]),
        x.at[k[0], k[1]].add(1.0, mode="clip"),
    ),
    "products": lambda x, k: (
        jnp.einsum("ikl,jkl->ijl", x, x),
        jnp.einsum("ikl,jkl->ijl", *[jnp.tile(x, (3, 3, 1))] * 2),
        x[0] @ x[1].T,
        jnp.fft.irfft(jnp.fft.rfft(x, 8)) + jnp.fft.ifft(jnp.fft.fft(x, 8) ** 2).real,
    ),
    "loops and branches": lambda x, k: (
        lax.scan(lambda c, row: (c * row + x[0], c.sum()), x[1], x, reverse=True),
        lax.fori_loop(0, k[0, 0], lambda i, c: c + x[i], x[2]),
        lax.switch(k[0, 2], [jnp.sin, jnp.cos, jnp.zeros_like], x),
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_numpy_does_what_jax_does(name, rng):
    given = rng.normal(size=(3, 4, 5)), PLACES
    found = evaluator(FUNCTIONS[name], *given)[0](*given)
    expected = jax.jit(FUNCTIONS[name])(*given)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-14, strict=True)


@pytest.fixture
def data():
    return nhfs.Samples(np.cos(0.4 * np.arange(12) + 1), 1.0)


def compiled_in(caplog, verb, *arguments):
    caplog.clear()
    with jax.disable_jit(), jax.log_compiles():
        result = verb(*arguments)
    return result, any("compilation of jit(run)" in x.getMessage() for x in caplog.records)


def test_with_jit_disabled_a_verb_compiles_no_solver(data, caplog):
    fit, compiled = compiled_in(caplog, nhfs.estimate, data)
    assert not compiled
    assert isinstance(fit.residual, jax.Array)
    assert fit.signal.frequency[0] == pytest.approx(0.4 / (2 * np.pi))


@pytest.mark.parametrize("change", ["a new operation", "a new parameter"])
def test_what_a_later_jax_may_trace_is_compiled(change, data, caplog, monkeypatch):
    def errors(data):
        return nhfs.standard_errors(nhfs.Signal([1.0], [0.2], [1.0]), data, 0.1).amplitude

    jax.clear_caches()  # or the other case's program would be there already
    expected, compiled = compiled_in(caplog, errors, data)
    assert not compiled
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    if change == "a new operation":
        monkeypatch.delitem(rules.RULES, "sqrt")
    else:
        monkeypatch.setitem(rules.RULES, "transpose", lambda given, out: None)
    found, compiled = compiled_in(caplog, errors, data)
    assert compiled
    np.testing.assert_allclose(found, expected)


@pytest.mark.slow
def test_an_optimiser_that_numpy_cannot_run_is_compiled(data, caplog):
    bounded = optax.stateless(lambda step, _: jax.tree.map(lax.erf, step))
    optimizer = optax.chain(nhfs.levenberg_marquardt(), bounded)
    fit, compiled = compiled_in(caplog, nhfs.refine, nhfs.Signal([1], [0.07], [0]), data, optimizer)
    assert compiled
    assert fit.signal.frequency[0] == pytest.approx(0.4 / (2 * np.pi), rel=1e-4)


@pytest.mark.slow
def test_transforms_work_with_jit_disabled(data):
    def frequency(step):
        return nhfs.reconstruct(nhfs.Samples(data.values, step), 2).signal.frequency[0]

    with jax.disable_jit():
        assert jax.grad(frequency)(2.0) == pytest.approx(-0.1 / (2 * np.pi))
        np.testing.assert_allclose(
            jax.jit(jax.vmap(frequency))(np.array([1.0, 2])) * np.pi, [0.2, 0.1]
        )
