"""Why a fit is not `OK`."""

import enum
import functools
import operator
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


class Doubt(enum.IntFlag):
    """A reason to distrust one signal's fit. A value may hold several, and iterates over them.

    Examples:
        >>> import nhfs_jax as nhfs
        >>> [doubt.name for doubt in nhfs.Doubt.SLOTS_FULL | nhfs.Doubt.NOT_WHITE]
        ['SLOTS_FULL', 'NOT_WHITE']
        >>> nhfs.Doubt.SLOTS_FULL.message
        'Every slot is taken, and the data hold more terms. Raise max_terms.'
    """

    # Studies store a count for each, in this order, so a new one goes last.
    MISFIT_LEFT = enum.auto()
    NOT_SETTLED = enum.auto()
    INVALID_INPUT = enum.auto()
    SLOTS_FULL = enum.auto()
    WRONG_COUNT = enum.auto()
    NO_DATA_LEFT = enum.auto()
    DRIFT = enum.auto()
    UNRESOLVED = enum.auto()
    NOT_WHITE = enum.auto()
    OUTLIERS = enum.auto()
    JUMP = enum.auto()
    CHANGING_NOISE = enum.auto()
    RIVAL = enum.auto()
    FAR_ORIGIN = enum.auto()
    EXTRA_SCATTER = enum.auto()
    UNSTEADY = enum.auto()
    FEW_VALUES = enum.auto()
    NOT_FINITE = enum.auto()

    @classmethod
    def _missing_(cls, value: object) -> Any:
        # Lets `Doubt(fit.doubts)` take an array that holds one mask.
        if isinstance(value, Array | np.ndarray | np.integer) and value.size == 1:
            return cls(value.item())
        return super()._missing_(value)

    @property
    def message(self) -> str:
        """What each doubt in this value means, and what to do about it."""
        return " ".join(_MESSAGES[doubt] for doubt in self) or "There is no doubt."


Causes = Mapping[Doubt, Any]  # the lanes in which each doubt holds


def as_mask(causes: Causes) -> Array:
    bits = (
        jnp.where(lanes, np.int32(doubt), np.int32(0))
        for doubt, lanes in causes.items()
        if lanes is not False
    )
    return functools.reduce(operator.or_, bits)


_MESSAGES = {
    Doubt.MISFIT_LEFT: (
        "The misfit is above the given noise or tolerance. Raise noise or tol; for noisy data use "
        "estimate, which finds their level itself."
    ),
    Doubt.NOT_SETTLED: (
        "The parameters did not settle. Fit fewer terms, or use float64; in refine and "
        "refine_model, raise max_steps or start closer."
    ),
    Doubt.INVALID_INPUT: (
        "A value or time is not finite, a period, step or sigma is not positive, a series is "
        "longer than its span, a start is outside its bounds, or no sample is observed. Correct "
        "it, or mark the value as missing with the mask."
    ),
    Doubt.SLOTS_FULL: "Every slot is taken, and the data hold more terms. Raise max_terms.",
    Doubt.WRONG_COUNT: (
        "The data clearly favour another number of terms. Change num_terms, or leave it out."
    ),
    Doubt.NO_DATA_LEFT: (
        "No data is left over to confirm the fit. Give more data, or fit fewer terms."
    ),
    Doubt.DRIFT: (
        "Close terms seem to stand for one tone whose frequency or amplitude changes. Fit shorter "
        "windows, or its own shape with refine_model. Only if it dies away or grows "
        "exponentially, pass damped=True."
    ),
    Doubt.UNRESOLVED: (
        "The data cannot tell some parameters apart. Fit fewer terms, or use a longer window or "
        "float64. If a term next to 0 is a pure decay, pass known=[0]."
    ),
    Doubt.NOT_WHITE: (
        "The misfit is not white, so terms may be false or hidden, and error bars wrong. If the "
        "noise is coloured, pass white=False to estimate and standard_errors. A model of your own "
        "may lack something, or its start be too far off."
    ),
    Doubt.OUTLIERS: (
        "A few samples lie far from the rest, and may hide terms or bend them. Fit "
        "without_outliers(data)."
    ),
    Doubt.JUMP: (
        "The level jumps, and slow terms may only mimic that. Remove the jump, or fit each side "
        "of it on its own."
    ),
    Doubt.CHANGING_NOISE: (
        "The size of the misfit changes along the record, so terms may be false and error bars "
        "off. If the noise follows the signal, give weights by Series(values, times, sigma=...), "
        "such as the root of the fitted counts; for rounding, pass the coarsest step as noise. Or "
        "mask the noisy part, or fit shorter windows; pass damped=True if the terms die away."
    ),
    Doubt.RIVAL: (
        "A fit with other frequencies is about as good. Give more data, above all within any gaps, "
        "or pass the frequencies or the band that you trust as known or band."
    ),
    Doubt.FAR_ORIGIN: (
        "Amplitudes and phases refer to an origin too far from the times, for this precision or "
        "for a decay. Give Series an origin near them."
    ),
    Doubt.EXTRA_SCATTER: (
        "The values with the smallest sigma scatter more than it says, so terms may be false. Add "
        "the missing scatter to sigma in squares, or leave sigma out."
    ),
    Doubt.UNSTEADY: (
        "Close modes fit no better than one tone that glides, or whose decay is not exponential, "
        "so they may be false. Fit that tone's own shape with refine_model, or shorter windows."
    ),
    Doubt.FEW_VALUES: (
        "The misfit is larger than sigma says, and so few values cannot tell further tones from "
        "noise. Pass noise=1 if sigma is right, or else the factor that makes it so."
    ),
    Doubt.NOT_FINITE: (
        "The model or its derivative is NaN or infinite, at the start or where the descent led. "
        "Give bounds that keep it defined, or another start."
    ),
}
