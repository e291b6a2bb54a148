"""The scores of each trial, on the device."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..backend.traced import Traced, traced
from ..model.fit import Fit
from ..model.signal import Signal
from ..model.weights import is_hyperbolic
from ..study.scoring import Pairing, hit_tolerance
from .trial import Trial

Scores = Callable[[Fit, Signal], Mapping[str, Any]]
BUILT_IN = {"hit": True, "resolved": True, "squared_error": False, "bound": False}  # true or false?


def built_in(trial: Trial, fit: Fit, deviation: Array, window: Array) -> dict[str, Array]:
    """For a batch. `deviation` is the bound on each true frequency under `trial.large` noise."""
    level = (trial.level / trial.large)[None]

    def of_channel(truth: Signal, fit: Fit, deviation: Array) -> dict[str, Array]:
        true, _, paired, _ = pairing = Pairing.of(truth, fit, deviation.dtype)
        deviation, count = deviation.T, jnp.sum(true.used, axis=0, dtype=deviation.dtype)

        def mean(x: Array) -> Array:
            return jnp.sum(jnp.where(true.used, x, 0), axis=0) / count

        return {
            "hit": pairing.is_hit(hit_tolerance(jnp, true.frequency, deviation, level)),
            "resolved": _is_resolved(pairing, window),
            "squared_error": mean((paired.frequency - true.frequency) ** 2),
            "bound": mean((deviation * level) ** 2),
        }

    if deviation.ndim == 2:
        return of_channel(trial.truth, fit, deviation)
    each = jax.vmap(of_channel, 1)(trial.truth, fit, deviation)
    return {name: x.all(0) if BUILT_IN[name] else x.mean(0) for name, x in each.items()}


def _is_resolved(pairing: Pairing, window: Array) -> Array:
    true, found = pairing.true, pairing.found

    def nearest(others: Any, among: Any) -> Array:
        among &= others.used[None] & (
            is_hyperbolic(true.kind)[:, None] == is_hyperbolic(others.kind)[None]
        )
        distances = jnp.abs(true.frequency[:, None] - others.frequency[None])
        return jnp.min(jnp.where(among, distances, np.inf), axis=1, initial=np.inf)

    gap = nearest(true, ~np.eye(len(true.kind), dtype=bool)[..., None])
    reach = jnp.where(jnp.isfinite(gap), gap, 1 / window) / 2
    return jnp.all((nearest(found, True) < reach) | ~true.used, axis=0)


def users_program(scores: Scores, fit: Any, truth: Any) -> tuple[Traced, dict[str, bool]]:
    """For the leaves of a fit and a truth like these; and which scores are true or false."""
    like, structure = jax.tree.flatten((fit, truth))
    kinds: dict[str, bool] = {}

    def one(*leaves: Array) -> dict[str, Array]:
        try:
            found = scores(*jax.tree.unflatten(structure, leaves))
        except jax.errors.JAXTypeError as error:
            raise TypeError(f"scores(fit, truth) must be traceable by JAX: {error}") from error
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            raise ValueError(f"scores(fit, truth) has failed: {error}") from error
        if not isinstance(found, Mapping):
            raise TypeError(f"scores must return a dict of numbers, not {type(found).__name__}")
        found = {name: _number(name, x) for name, x in found.items()}
        kinds.update({name: x.dtype == np.bool_ for name, x in found.items()})
        return found

    return traced(one, like)[0], kinds


def _number(name: Any, value: Any) -> Array:
    if not isinstance(name, str) or name in BUILT_IN:
        raise ValueError(
            f"the score {name!r} needs another name: a text, and none of {[*BUILT_IN]}"
        )
    with contextlib.suppress(TypeError, ValueError):
        if not (number := jnp.asarray(value)).shape and not jnp.iscomplexobj(number):
            return number
    raise ValueError(f"the score {name!r} must be one real number for a trial, not {value!r}")


def users_kinds(scores: Scores, truth: Any, slots: list[int]) -> dict[str, bool]:
    """Before any solver has run: by the first of these likely numbers of slots that suits."""
    batch, dtype = truth.offset.shape, truth.amplitude.dtype
    whole, real = (jax.ShapeDtypeStruct(batch, x) for x in (np.int32, dtype))
    terms = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct((*batch, slots[0]), x.dtype), truth.replacing(offset=None)
    )
    fit = Fit(terms.replacing(offset=truth.offset), whole, whole, real, whole)  # type: ignore[arg-type]
    try:
        return users_program(scores, fit, truth)[1]
    except ValueError:
        if len(slots) == 1:
            raise
        return users_kinds(scores, truth, slots[1:])
