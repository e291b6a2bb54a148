"""What varies in the signal of a sweep's TOML file: its random phases, and each `[[axis]]`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nhfs_jax.cli.study.schema import AxisTable
from nhfs_jax.cli.study.toml import Mistake, require_within
from nhfs_jax.model.signal import Signal
from nhfs_jax.model.weights import is_hyperbolic


def varied(
    tables: list[AxisTable], signal: Signal, is_random: np.ndarray
) -> tuple[Callable[..., Signal], dict[str, list[float]]]:
    """The `truth`, and its axes."""
    axes, places, count = {}, {}, signal.amplitude.shape[-1]
    for k, table in enumerate(tables, 1):
        require_within(f"axis {k}: term", table.term, 1, count)
        if (name := f"{table.parameter}_{table.term}") in axes:
            raise Mistake(f"axis {k}: term has an axis for its {table.parameter} already")
        if table.parameter == "decay" and np.any(is_hyperbolic(signal.kind)):
            raise Mistake(f'axis {k}: parameter cannot be "decay" beside cosh or sinh')
        axes[name], places[name] = list(map(float, table.values)), (table.parameter, table.term - 1)

    def truth(key: jax.Array, **values: Any) -> Signal:
        drawn = jax.random.uniform(key, is_random.shape, signal.phase.dtype, 0, 2 * np.pi)
        params = {"phase": jnp.where(is_random, drawn, signal.phase)}
        for name, (parameter, slot) in places.items():
            own = params.get(parameter, getattr(signal, parameter))
            params[parameter] = own.at[..., slot].set(values[name])
        return signal.with_params(params)

    return truth, axes
