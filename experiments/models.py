"""Models of a user's own: how often their intervals cover, and how often `harmonics` is right."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import nhfs_jax as nhfs
from experiments import cases
from experiments.cases import Rng
from experiments.report import table
from nhfs_jax.model.families import Family

SIZE, NOISE = 128, 0.1
TIME = np.arange(SIZE) / SIZE


def chirp(p: Any) -> Callable[[Any], Any]:
    def at(t: Any) -> Any:
        angle = 2 * np.pi * (p["frequency"] + p["rate"] * t / 2) * t + p["phase"]
        return p["amplitude"] * jnp.exp(-(((t - 0.5) / p["width"]) ** 2)) * jnp.cos(angle)

    return at


def repeated_pole(p: Any) -> Callable[[Any], Any]:
    def at(t: Any) -> Any:
        wave = jnp.cos(2 * np.pi * p["frequency"] * t + p["phase"])
        return (p["amplitude"] + p["slope"] * t) * jnp.exp(-p["decay"] * t) * wave

    return at


def doublet(p: Any) -> nhfs.Signal:
    frequency = p["centre"] + p["splitting"] * jnp.array([-0.5, 0.5])
    return nhfs.Signal(p["amplitude"], frequency, p["phase"], decay=p["decay"])


class Case(NamedTuple):
    model: Callable[[Any], Any]
    truth: dict[str, float]

    @property
    def start(self) -> dict[str, float]:
        """A tenth off, but never more than 0.1."""
        return {name: x + min(0.1 * abs(x), 0.1) for name, x in self.truth.items()}

    def samples(self, rng: Rng, count: int, dtype: type = np.float64) -> nhfs.Samples:
        values = np.asarray(self.model(self.truth)(TIME)) + rng.normal(0, NOISE, (count, SIZE))
        return nhfs.Samples(values.astype(dtype), 1 / SIZE)


_ONE = {"amplitude": 1.0, "phase": 1.0}
MODELS = {
    "a Gaussian chirp": Case(chirp, _ONE | {"frequency": 20.0, "rate": 6.0, "width": 0.4}),
    "a repeated pole": Case(repeated_pole, _ONE | {"frequency": 9.3, "slope": 8.0, "decay": 4.0}),
    "a tied doublet": Case(doublet, _ONE | {"centre": 20.3, "splitting": 0.7, "decay": 1.5}),
}


def harmonic(rng: Rng, count: int, dtype: type = np.float64) -> nhfs.Signal:
    """Five multiples of amplitudes 0.2 to 1, but for the fundamental, which is absent."""
    drawn = Family(1, 3, 20, 1).draw(rng, count)
    amplitude = rng.uniform(0.2, 1, (count, 5)) * (np.arange(5) > 0)
    frequency = np.asarray(drawn.frequency) * np.arange(1, 6)
    phase = rng.uniform(0, 2 * np.pi, (count, 5))
    return nhfs.Signal(*(x.astype(dtype) for x in (amplitude, frequency, phase)))


def covered(result: nhfs.ModelFit, truth: dict[str, Any], slots: Any = ...) -> list[float]:
    """The share of 95% intervals that hold the truth, for each parameter."""
    shares = []
    for name, value in truth.items():
        found, error = np.asarray(result.params[name]), np.asarray(result.errors[name])
        off = np.angle(np.exp(1j * (found - value))) if name == "phase" else found - value
        within = abs(off) < 1.96 * error
        shares += np.atleast_1d(
            within[:, slots].mean(0) if within.ndim > 1 else within.mean()
        ).tolist()
    return shares


def harmonics_found(result: nhfs.ModelFit, truth: nhfs.Signal) -> tuple[float, list[float]]:
    """The share of right fundamentals, and `covered` for what is there."""
    params = {name: np.asarray(getattr(truth, name)) for name in ("amplitude", "phase", "offset")}
    params["frequency"] = np.asarray(truth.frequency)[:, 0]
    right = abs(np.asarray(result.params["frequency"]) - params["frequency"]) < 0.1
    return right.mean(), covered(result, params, slice(1, None))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4000)
    count, rng = parser.parse_args().draws, np.random.default_rng(0)
    jax.config.update("jax_enable_x64", True)

    def cells(result: nhfs.ModelFit, shares: list[float]) -> list[str]:
        return [f"{np.mean(result.status == 0):.1%}", f"{min(shares):.1%} to {max(shares):.1%}"]

    rows = []
    for name, case in MODELS.items():
        result = nhfs.refine_model(case.model, case.start, case.samples(rng, count))
        rows.append([name, *cells(result, covered(result, case.truth))])
    truth = harmonic(rng, count)
    result = nhfs.harmonics(cases.samples(truth, 256, 0.3, rng), 5)
    found, shares = harmonics_found(result, truth)
    table(["Model", "`OK`", "Covered"], [*rows, ["harmonics", *cells(result, shares)]])
    print(f"\nThe fundamental is found in {found:.1%}.")


if __name__ == "__main__":
    main()
