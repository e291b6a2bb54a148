"""What varies in the signal of a sweep's TOML file: its random phases, and each `[[axis]]`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nhfs_jax.cli.study.toml import NUMBER, Section, one_of, whole
from nhfs_jax.model.signal import Signal
from nhfs_jax.model.weights import is_hyperbolic


def varied(
    top: Section, signal: Signal, is_random: np.ndarray
) -> tuple[Callable[..., Signal], dict[str, list[float]]]:
    """The `truth`, and its axes."""
    axes, places, count = {}, {}, signal.amplitude.shape[-1]
    for table in top.sections("axis", ["parameter", "term", "values"]):
        parameter = table.value("parameter", one_of(["frequency", "amplitude", "decay"]))
        term = int(table.value("term", whole(1, count)))
        if (name := f"{parameter}_{term}") in axes:
            raise table.mistake("term", f"has an axis for its {parameter} already")
        if parameter == "decay" and np.any(is_hyperbolic(signal.kind)):
            raise table.mistake("parameter", 'cannot be "decay" beside cosh or sinh')
        axes[name], places[name] = (
            list(map(float, table.values("values", NUMBER))),
            (parameter, term - 1),
        )
        if not axes[name]:
            raise table.mistake("values", "needs at least one number")

    def truth(key: jax.Array, **values: Any) -> Signal:
        drawn = jax.random.uniform(key, is_random.shape, signal.phase.dtype, 0, 2 * np.pi)
        params = {"phase": jnp.where(is_random, drawn, signal.phase)}
        for name, (parameter, slot) in places.items():
            own = params.get(parameter, getattr(signal, parameter))
            params[parameter] = own.at[..., slot].set(values[name])
        return signal.with_params(params)

    return truth, axes
