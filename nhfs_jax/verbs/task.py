"""A request for a search, checked against its data, and the fit with all its terms.

In evenly spaced data, a band takes two runs of one program with more slots. The first surveys all
frequencies. The second holds what that has found outside the band, and searches within it.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..backend.in_numpy.calls import jit
from ..least_squares.band_noise import BandNoise, MeasureBand
from ..least_squares.derivative import least_squares_fit, run_on_groups
from ..least_squares.given import Given
from ..least_squares.terms import Hold
from ..model.arrays import constant, repeated, whole_number
from ..model.data import Data
from ..model.fit import Fit
from ..model.series import Series
from ..model.signal import Signal
from .arguments import Arrays, Model, arrays_of, is_white, level_for, model_of, slot_count
from .bands import Band, are_outside, band_of, joined, over_band
from .known import are_known, blank_terms, known_terms
from .request import Request
from .searching import Estimate, Options

_LEAST_OUTSIDE = 40  # slots for the terms outside a band
_EVERYWHERE = -np.inf, np.inf


@dataclasses.dataclass(frozen=True, kw_only=True)
class Task:
    data: Data
    arrays: Arrays
    model: Model
    max_terms: int
    num_terms: int | None
    noise: Any
    white: bool
    known: Given | None
    band: Band | None

    @staticmethod
    def of(request: Request, data: Data) -> "Task":
        arrays, num_terms = arrays_of(data, request.shared), request.num_terms
        max_terms = slot_count(request.max_terms)
        model = model_of(
            data, arrays, damped=request.damped, shared=request.shared, offset=request.offset
        ).for_nearby_lengths()
        known, band = known_terms(request.known, arrays, model), band_of(request.band, data)
        held = 0 if known is None else known.hold.shape[-1]
        if held > max_terms:
            raise ValueError(f"{held} known frequencies need max_terms >= {held}, not {max_terms}")
        if num_terms is not None:
            num_terms = whole_number("num_terms", num_terms, 0)
            if num_terms > max_terms:
                raise ValueError(
                    f"num_terms={num_terms} needs max_terms >= {num_terms}, not {max_terms}"
                )
            if num_terms < held:
                raise ValueError(
                    f"num_terms counts the {held} known frequencies too, so it "
                    f"cannot be {num_terms}"
                )
        arrays, model = over_band(data, arrays, model, band)
        return Task(
            data=data,
            arrays=arrays,
            model=model,
            max_terms=max_terms,
            num_terms=num_terms,
            noise=level_for("noise", request.noise, arrays),
            white=is_white(request.white, request.noise),
            known=known,
            band=band,
        )

    def all_terms(self) -> Fit:
        """With those outside the band too."""
        told = self.num_terms is not None
        least, most = (self.num_terms, self.num_terms) if told else (0, self.max_terms)
        options = self._options(least=least, most=most, told=told)
        if self.band is None or isinstance(self.data, Series):
            kernel = Estimate(*self.model, self.max_terms, self.white)
            return least_squares_fit(kernel, *self.arrays, options, self.known)
        found = self.survey()
        given = _given_with(self.known, found, np.array(self.band, found.frequency.dtype))
        options = options._replace(band_noise=self.band_noise(found), surveys=self._each(False))
        return least_squares_fit(self._wide_kernel, *self.arrays, options, given)

    @property
    def outside_slots(self) -> int:
        return max(_LEAST_OUTSIDE, 2 * self.max_terms)

    @property
    def _wide_kernel(self) -> Estimate:
        return Estimate(*self.model, self.max_terms + self.outside_slots, self.white)

    def survey(self) -> Signal:
        """The strongest terms at any frequency."""
        (series, span), kernel = self.arrays, self._wide_kernel
        shape, dtype = span.window.shape, span.window.dtype
        everywhere = np.broadcast_to(np.array(_EVERYWHERE, dtype), (*shape, 2))
        blank = blank_terms((*shape, kernel.max_terms), self.arrays, self.model)
        given = _given_with(self.known, blank.signal, np.array(_EVERYWHERE, dtype))
        most = self.outside_slots + given.hold.shape[-1] - kernel.max_terms
        options = self._options(least=0, most=most, told=False)._replace(
            band_noise=BandNoise.plain(shape, dtype), surveys=self._each(True)
        )
        arguments = constant((series, span._replace(band=everywhere), options, given))
        return run_on_groups(kernel, *arguments).signal

    def band_noise(self, signal: Signal) -> BandNoise:
        return run_on_groups(MeasureBand(self.model.domain), *constant((*self.arrays, signal)))

    def _each(self, x: Any) -> np.ndarray:
        return repeated(x, self.arrays[1].window.shape)

    def _options(self, *, least: Any, most: Any, told: bool) -> Options:
        least, most = (self._each(np.int32(x)) for x in (least, most))
        return Options(noise=self.noise, least=least, most=most, told=self._each(told))


@jit
def _given_with(known: Given | None, found: Signal, band: Any) -> Given:
    """The known terms, and then those of `found`, held if they are outside the band."""
    outside = are_outside(found, band)
    if known is not None:
        outside &= ~are_known(found, known.signal.frequency)
    hold = outside.astype(np.int32) * np.int32(Hold.OUTSIDE)
    if known is None:
        return Given(found, hold)
    return Given(joined(known.signal, found), jnp.concatenate([known.hold, hold], axis=-1))
