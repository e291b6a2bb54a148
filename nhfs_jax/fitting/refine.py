"""`refine`: least squares from a given start."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ..model.arrays import whole_number
from ..model.data import Data
from ..model.domain import Domain
from ..model.fit import Fit
from ..model.signal import Signal
from ..model.weights import Kind, is_kind
from ..numerics.lanes import choose
from . import optimizers, slots
from .arguments import matched, usable_signal
from .derivative import least_squares_fit
from .descent import descend
from .problem import Problem, prepare
from .projection import Basis, Workspace, project, slopes
from .result import from_signal, misfit_of, to_fit, to_signal


class _Config(NamedTuple):
    domain: Domain
    optimizer: optax.GradientTransformation | None
    max_steps: int


def refine(
    signal: Signal,
    data: Data,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 100,
) -> Fit:
    """Minimise Σ |data - signal|² over every term of `signal` and the offset.

    The optimiser moves the frequencies, in cycles per window. Amplitudes, phases and the offset
    follow by linear least squares at every step, so a guess only needs good frequencies. A cosine
    stays a cosine. The result never fits worse than `signal`.

    Args:
        signal: the start; its batch broadcasts against that of `data`.
        data: `Coefficients` or `Samples`, which may be masked.
        optimizer: any optax transformation; by default `levenberg_marquardt()`. Each signal gets
            its own copy. Build it once: every new object compiles anew.
        max_steps: a signal that has not settled after so many is `NOT_CONVERGED`.

    Example:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> x = 2 * np.cos(2 * np.pi * 7.3 * 0.01 * np.arange(128) + 1)
        >>> fit = nhfs.refine(nhfs.Signal([1.0], [7.0], [0.0]), nhfs.Samples(x, step=0.01))
        >>> print(fit.signal.frequency.round(4), fit.signal.amplitude.round(4))
        [7.3] [2.]
    """
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer must be an optax transformation, not {optimizer!r}")
    signal, arrays = matched(signal, data)
    config = _Config(data.domain, optimizer, whole_number("max_steps", max_steps, 0))
    return least_squares_fit(_refine_tile, config, arrays, (signal,))


def _refine_tile(config: _Config, values: Array, window: Array, mask: Any, given: Signal) -> Fit:
    domain = config.domain
    problem = prepare(domain, values, window, mask, usable_signal(given))
    cycles, weights = from_signal(problem, given)
    used = jnp.pad(~is_kind(given.kind, Kind.EMPTY) & (problem.size > 0)[None], ((1, 0), (0, 0)))
    on_edge = used & (cycles > 0) & ~slots.is_free(domain, cycles)
    start = jnp.where(on_edge, cycles, slots.placed(domain, cycles, used))
    start = slots.in_standard_order(start, weights)[0]

    optimizer = optimizers.DEFAULT
    if config.optimizer is not None:
        objective = functools.partial(_objective, problem)
        optimizer = optimizers.for_each_lane(
            config.optimizer, objective, (problem.target, problem.observed)
        )
    best, _ = descend(
        problem,
        start,
        jnp.ones_like(problem.valid),
        Workspace.empty(problem, len(start)),
        max_steps=config.max_steps,
        optimizer=optimizer,
    )

    signal = to_signal(problem, *slots.in_standard_order(best.cycles, best.weights))
    misfit = misfit_of(problem, signal)
    # At the level of rounding the start may be the better one.
    given = _tidied(problem, given, cycles, weights)
    given_misfit = misfit_of(problem, given)
    signal, misfit = choose(misfit <= given_misfit, (signal, misfit), (given, given_misfit))

    unconfirmed = (problem.freedom(slots.count(start)) < 1) & (problem.size > 0)
    determined = jnp.all(jnp.isfinite(best.variance), axis=0) & ~best.collapsed
    return to_fit(problem, signal, misfit, unconfirmed, best.converged & determined)


def _tidied(problem: Problem, given: Signal, cycles: Array, weights: Array) -> Signal:
    """`given` in the standard form; untouched, to the last digit, if it has that form already."""
    weights = weights.at[0].multiply(int(problem.domain.has_offset))
    ordered, weights = slots.in_standard_order(cycles, weights)
    tidy = to_signal(problem, ordered, weights)
    cosine, empty = is_kind(given.kind, Kind.COS), is_kind(given.kind, Kind.EMPTY)
    in_range = (given.amplitude > 0) & (given.phase >= 0) & (given.phase < 2 * jnp.pi)
    standard = (ordered[1:] == cycles[1:]) & (given.frequency > 0) & (in_range | ~cosine) & ~empty
    standard &= problem.valid[None]
    kept = [
        jnp.where(standard, getattr(given, name), getattr(tidy, name))
        for name in ("amplitude", "frequency", "phase", "kind")
    ]
    offset = jnp.where(problem.valid & problem.domain.has_offset, given.offset, 0)
    return Signal.unchecked(*kept, offset)  # type: ignore[call-arg]


def _objective(tile: Problem, cycles: Array, data: tuple[Array, Array | None]) -> Array:
    """Half the squared misfit of one lane, for an optimiser's line search."""

    def value_and_gradient(cycles: Array) -> tuple[Array, Array]:
        target, observed = jax.tree.map(lambda x: x[..., None], data)
        problem = dataclasses.replace(tile, target=target, observed=observed)
        basis, workspace = (
            Basis(problem, cycles[:, None], len(cycles), order=1),
            Workspace.empty(problem, len(cycles)),
        )
        fit = project(basis, workspace)
        gradient = slopes(basis, fit, workspace).gradient[:, 0]
        return fit.misfit[0] / 2, jnp.where(slots.is_free(tile.domain, cycles), gradient, 0)

    @jax.custom_jvp
    def value(cycles: Array) -> Array:
        return value_and_gradient(cycles)[0]

    @value.defjvp
    def value_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        result, gradient = value_and_gradient(*primals)
        return result, jnp.sum(gradient * tangents[0])

    return value(cycles)
