"""Learn a sensor's gain curve by optax descent through a batch of reconstructions.

The sensor multiplies coefficient n by an unknown smooth gain. Calibration tones have known
amplitudes, but unknown frequencies and phases. The right correction is the one for which the
recovered amplitudes match.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import nhfs_jax as nhfs
from experiments.report import IMAGES
from nhfs_jax.model.families import Family

TONES = Family(3, 1, 39, 3)
# The log of the gain is a Chebyshev series in the index. The true one is not.
SHAPES = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, TONES.length), 9)
TRUE_GAIN = (1 + 0.15 * np.sin(TONES.indices / 6)) / np.sqrt(1 + (TONES.indices / 35) ** 2)


def learn_gain(signals: int = 256, steps: int = 300, noise: float = 1e-3) -> np.ndarray:
    rng = np.random.default_rng(0)
    truth = TONES.draw(rng, signals)
    measured = np.asarray(truth.coefficients(TONES.indices, 1.0)) * TRUE_GAIN
    measured += rng.normal(0, noise, measured.shape) + 1j * rng.normal(0, noise, measured.shape)

    def loss(series: jax.Array) -> jax.Array:
        correction = jnp.exp(-SHAPES @ series).astype(measured.dtype)
        data = nhfs.Coefficients(measured * correction[None], TONES.indices, 1.0)
        fit = nhfs.reconstruct(data, max_terms=TONES.terms)
        # The loss levels off, so that the odd signal whose terms are misplaced cannot steer.
        miss = fit.signal.amplitude / truth.amplitude - 1
        return -jnp.mean(jnp.exp(-((miss / 0.2) ** 2)))

    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, steps))

    @jax.jit
    def step(series: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState]:
        updates, state = optimizer.update(jax.grad(loss)(series), state)
        return optax.apply_updates(series, updates), state

    series = jnp.zeros(SHAPES.shape[1])
    state = optimizer.init(series)
    for _ in range(steps):
        series, state = step(series, state)
    return np.exp(SHAPES @ np.asarray(series))


def main() -> None:
    import matplotlib.pyplot as plt

    jax.config.update("jax_enable_x64", True)
    gain = learn_gain()
    print(f"Largest relative error at the start: {abs(1 / TRUE_GAIN - 1).max():.2%}")
    print(f"Largest relative error at the end: {abs(gain / TRUE_GAIN - 1).max():.2%}")
    figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
    axes.plot(TONES.indices, TRUE_GAIN, color="0.4", label="true")
    axes.plot(TONES.indices, gain, "o", markersize=4, label="learned")
    axes.axhline(1, linestyle=":", color="0.6", label="start")
    axes.set(xlabel="index n", ylabel="gain")
    axes.legend()
    figure.savefig(IMAGES / "gain_curve.png", dpi=100)


if __name__ == "__main__":
    main()
