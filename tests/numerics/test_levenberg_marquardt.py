import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import nhfs_jax as nhfs

T = np.linspace(0, 1, 20)
START = {"size": jnp.array(0.2), "rate": jnp.array(4.0)}


@pytest.fixture(autouse=True)
def _default_promotion():
    with jax.numpy_dtype_promotion("standard"):
        yield


def decay(p):
    return p["size"] * jnp.exp(-p["rate"] * T) - 2 * np.exp(-0.7 * T)


def minimise(optimizer, residual, params, steps=30, extra=lambda params: {}):
    def objective(p):
        return sum(jnp.sum(jnp.real(x * x.conj())) for x in jax.tree.leaves(residual(p))) / 2

    def step(_, carry):
        params, state = carry
        gradient = jax.grad(objective)(params)
        updates, state = optimizer.update(
            gradient, state, params, residual_fn=residual, **extra(params)
        )
        return optax.apply_updates(params, updates), state

    run = jax.jit(lambda p: jax.lax.fori_loop(0, steps, step, (p, optimizer.init(p)))[0])
    return jax.tree.leaves(run(params))


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.chain(optax.identity(), nhfs.levenberg_marquardt()),
        optax.inject_hyperparams(nhfs.levenberg_marquardt)(damping=0.1),
        optax.inject_hyperparams(nhfs.levenberg_marquardt)(optax.constant_schedule(0.1)),
        optax.partition(
            {"all": nhfs.levenberg_marquardt(), "none": nhfs.levenberg_marquardt()},
            {"size": "all", "rate": "all"},
        ),
    ],
    ids=["chain", "hyperparameter", "schedule", "partition"],
)
def test_it_fits_a_pytree_inside_optaxs_wrappers(optimizer):
    np.testing.assert_allclose(minimise(optimizer, decay, START), [0.7, 2], rtol=1e-12)


@pytest.mark.parametrize("arrange", [lambda r, p: r, lambda r, p: {"a": r, "b": p[0] - 1.5}])
def test_complex_residuals(arrange):
    def residual(p):
        return arrange(p[0] * jnp.exp(1j * p[1] * T) - 1.5 * np.exp(4j * T), p)

    found = minimise(nhfs.levenberg_marquardt(), residual, jnp.array([1, 3.4]))
    np.testing.assert_allclose(found, [[1.5, 4]], rtol=1e-12)


def test_a_part_of_the_parameters():
    def partition(rest):
        parts = {"ours": nhfs.levenberg_marquardt(), "rest": rest}
        return optax.partition(parts, {"size": "ours", "rate": "rest"})

    def everything(params):
        return {"all_params": params}

    shape = np.exp(-4 * T)
    best = shape @ (2 * np.exp(-0.7 * T)) / (shape @ shape)
    found = minimise(partition(optax.set_to_zero()), decay, START, extra=everything)
    np.testing.assert_allclose(found, [4, best], rtol=1e-12)
    found = minimise(partition(optax.sgd(0.05)), decay, START, 1000, everything)
    np.testing.assert_allclose(found, [0.7, 2], rtol=1e-6)
    with pytest.raises(ValueError, match="all_params=params"):
        minimise(partition(optax.set_to_zero()), decay, START)


def test_mistakes_are_named():
    optimizer = nhfs.levenberg_marquardt()
    with pytest.raises(ValueError, match="residual_fn"):
        optimizer.update(START, optimizer.init(START), START)
    with pytest.raises(ValueError, match="moves 2 parameters"):
        optimizer.update(START, optimizer.init(START), START, value=1.0, curvature=np.eye(3))
    with pytest.raises(TypeError, match="real parameters"):
        optimizer.init(jnp.array([1j]))
    with pytest.raises(ValueError, match="damping must be"):
        nhfs.levenberg_marquardt(-1)
