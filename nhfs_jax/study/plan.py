"""A study's arguments, checked, and what follows from them before any trial is run."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..model.arrays import is_traced, not_negative, switch, whole_number
from ..model.data import Data, Samples
from ..model.fit import Fit
from ..model.series import Series
from ..model.signal import Kind, Signal
from ..model.weights import is_hyperbolic
from ..verbs.arguments import matched
from ..verbs.estimate import estimate
from ..verbs.reconstruct import reconstruct
from ..verbs.request import Request
from ..verbs.standard_errors import standard_errors
from .digest import digest
from .noise import NoiseFunction, gaussian, seed_of
from .scoring import Target, hit_tolerance

Solver = Callable[[Any], Fit]

_PLAIN_MODEL = {"damped": False, "shared": False, "offset": True, "white": True}
_SPARE_SLOTS = 2  # without them a solver could never be seen to find too many terms


def slots_for(terms: int) -> int:
    """The `max_terms` that a study gives a verb by default."""
    return max(8, terms + _SPARE_SLOTS)


@functools.cache
def default_solver(terms: int, **model: Any) -> Solver:
    return functools.partial(estimate, max_terms=slots_for(terms), **model)


def verb_digest(solver: Solver) -> str | None:
    """One of our own verbs is known by its name and settings, which outlast a release."""
    verb, settings = solver, {}
    if isinstance(solver, functools.partial) and not solver.args:
        verb, settings = solver.func, solver.keywords
    if verb is not estimate and verb is not reconstruct:
        return None
    given = {name: x for name, x in settings.items() if x is not _PLAIN_MODEL.get(name)}
    given = {"max_terms": 8} | given
    return digest((verb.__name__, {name: np.asarray(x, float) for name, x in given.items()}))


@dataclasses.dataclass(frozen=True)
class Plan:
    """Everything that decides a study's result."""

    seed: np.ndarray
    signal: Signal  # NumPy arrays in the precision of the data, with no empty slot
    data: Data
    levels: np.ndarray
    trials: int
    solver: Solver
    noise_fn: NoiseFunction
    offset: bool = True  # whether the solver fits it

    @classmethod
    def checked(
        cls,
        key: Any,
        signal: Any,
        data: Any,
        noise: Any,
        trials: Any,
        solver: Any,
        noise_fn: Any,
        **model: bool | None,
    ) -> "Plan":
        if is_traced((key, signal, data, noise)):
            raise ValueError("monte_carlo runs its own loop: call it outside jit, vmap and grad")
        given = {name: x for name, x in model.items() if x is not None}
        request = dataclasses.replace(Request.behind(solver), **given)
        shared, offset = switch("shared", request.shared), switch("offset", request.offset)
        truth = _true_terms(signal, data, shared)
        data = data.with_values(
            np.broadcast_to(data.values, (*truth.offset.shape, data.values.shape[-1]))
        )
        if not np.isfinite(observed(data, data.values)).all():
            raise ValueError("data must be the signal's clean data, but a value is not finite")
        # Adding 0.0 turns -0.0, whose bits would seed other noise, into 0.0.
        levels = np.atleast_1d(np.asarray(not_negative("noise", noise), np.float64)) + 0.0
        if levels.ndim != 1 or not levels.size:
            raise ValueError(f"noise must be a list of levels, not an array shaped {levels.shape}")
        trials = trial_count(trials)
        check_functions({"solver": solver, "noise_fn": noise_fn})
        if solver is None:
            terms = truth.amplitude.shape[-1]
            solver = default_solver(terms, damped=truth.damped, shared=shared, offset=offset)
        noise_fn = gaussian if noise_fn is None else noise_fn
        return cls(seed_of(key), truth, data, levels, trials, solver, noise_fn, offset)

    @property
    def dtype(self) -> np.dtype:
        return self.signal.amplitude.dtype

    @property
    def terms(self) -> int:
        return self.signal.amplitude.shape[-1]

    @property
    def channels(self) -> tuple[int, ...]:
        return self.signal.offset.shape

    def likely_verb_digests(self) -> set[str | None]:
        """Those of our verbs with the settings that a study of this signal would usually have."""
        solvers: list[Solver] = []
        for slots in range(1, 2 * slots_for(self.terms) + 1):
            solvers += [functools.partial(reconstruct, max_terms=slots)]
            solvers += [
                functools.partial(estimate, max_terms=slots, num_terms=count)
                for count in (None, self.terms)
            ]
        return set(map(verb_digest, solvers))

    def bound(self, levels: np.ndarray) -> np.ndarray:
        """The Cramér-Rao deviations, shaped (levels, parameters, *channels, terms)."""
        with np.errstate(invalid="ignore"):
            scaled = np.multiply.outer(levels, self._bound_per_noise)
        return np.where(np.isinf(self._bound_per_noise), np.inf, scaled)

    def target(self, level: float) -> Target:
        """What a hit is at this level."""
        deviation = self.bound(np.array([self._large_noise]))[0, 1]
        tolerance = hit_tolerance(np, self.signal.frequency, deviation, level / self._large_noise)
        return Target(self.signal, tolerance.astype(self.dtype), self.unit.astype(self.dtype))

    @functools.cached_property
    def scales(self) -> np.ndarray:
        """Powers of two near a typical amplitude, frequency, phase and decay."""
        rate = 1 / float(np.max(self.data.window))
        sizes = np.array([self._size, rate, 1.0, rate])
        return np.ldexp(0.5, np.frexp(sizes)[1])

    @property
    def unit(self) -> np.ndarray:
        """The same for each parameter of the signal, shaped (parameters, *channels, terms)."""
        scales = self.scales[: 3 + self.signal.damped]
        return np.multiply.outer(scales, np.ones(self.signal.amplitude.shape))

    def warn_if_unfindable(self) -> None:
        """Such a study is allowed, but a hit rate of zero should not be the only sign of it."""
        data, signal = self.data, jax.device_put(self.signal)
        fastest = np.abs(self.signal.frequency[~is_hyperbolic(self.signal.kind)]).max(initial=0)
        if isinstance(data, Samples) and fastest * np.max(data.step) > 0.5 + 1e-6:
            warnings.warn(
                f"The frequency {fastest:g} is above the Nyquist frequency "
                f"{0.5 / np.max(data.step):g}, so a solver will find its alias. Shorten the step.",
                stacklevel=3,
            )
        request = Request.behind(self.solver)
        by_default = verb_digest(self.solver) and request.band is None and request.known is None
        if isinstance(data, Series) and by_default:
            highest = np.max(data.default_band[1])
            if fastest > highest:
                warnings.warn(
                    f"The frequency {fastest:g} is above the default band, which ends at "
                    f"{highest:g}. Give the solver a band that holds it.",
                    stacklevel=3,
                )
        expected = data.values_of(signal)
        misfit = np.max(np.abs(observed(data, expected) - observed(data, data.values)))
        if not misfit <= 0.05 * self._size:
            warnings.warn(
                f"data differs from the clean data of signal by up to {misfit:.3g}, and the "
                "errors will include that. Check the step, or the period and the indices, or the "
                "times and their origin.",
                stacklevel=3,
            )

    @functools.cached_property
    def _size(self) -> float:
        return float(np.max(np.abs(observed(self.data, self.data.values)))) or 1.0

    @functools.cached_property
    def _large_noise(self) -> float:
        """A level of noise that is as large as the data."""
        sigma = 1 if self.data.sigma is None else observed(self.data, self.data.sigma).min()
        return self._size / float(sigma)

    @functools.cached_property
    def _bound_per_noise(self) -> np.ndarray:
        if not self.terms:
            return self.unit
        noise, known = self._large_noise, Request.behind(self.solver).known
        errors = standard_errors(
            self.signal,
            self.data,
            noise,
            shared=bool(self.channels),
            offset=self.offset,
            known=known,
        )
        parts = errors.amplitude, errors.frequency, errors.phase, errors.decay
        return np.array(parts[: len(self.unit)], np.float64) / noise


def trial_count(trials: Any) -> int:
    if (count := whole_number("trials", trials, 1)) >= 2**63:
        raise ValueError(f"trials must be below 2**63, not {count}")
    return count


def check_functions(optional: dict[str, Any]) -> None:
    for name, function in optional.items():
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r}")


def observed(data: Data, values: Any) -> np.ndarray:
    return np.asarray(values)[slice(None) if data.mask is None else np.asarray(data.mask)]


def _true_terms(signal: Signal, data: Data, shared: bool) -> Signal:
    """The signal on the host, without its empty slots."""
    truth = jax.tree.map(np.asarray, matched(signal, data, shared, True)[0])
    if truth.offset.ndim > shared:
        raise ValueError(
            f"a study takes one signal and its data, not a batch shaped {truth.offset.shape}: "
            "call monte_carlo for each, or pass shared=True for one axis of channels"
        )
    if data.mask is not None and not np.any(data.mask):
        raise ValueError("the mask of data hides every sample; it is True where one is observed")
    used = np.atleast_2d(truth.kind)[0] != Kind.EMPTY
    names = "amplitude", "frequency", "phase", "kind", *["decay"] * truth.damped
    truth = truth.replacing(**{name: getattr(truth, name)[..., used] for name in names})
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(truth)):
        raise ValueError("signal has a parameter that is not finite")
    return truth
