"""`estimate`: the parameters of measured data, and how many terms they support."""

from typing import Any

import numpy as np

from ..model.data import Data
from ..model.fit import Fit
from .bands import within_band
from .excerpts import Excerpt
from .request import Request
from .task import Task


def estimate(
    data: Data,
    max_terms: int = 8,
    num_terms: int | None = None,
    noise: Any = None,
    damped: bool = False,
    shared: bool = False,
    offset: bool = True,
    white: bool = True,
    known: Any = None,
    band: tuple[float, float] | None = None,
) -> Fit:
    """Fit each signal's terms to measured data by least squares, with no starting guess.

    Starts come from the residual's peaks and from the modified AAA. A term is kept if noise
    alone would seldom give one as strong: in under 1% of signals, if it is white. The fit is
    doubted if its misfit does not look like that noise, or if another fit is about as good.

    Args:
        data: `Coefficients`, `Samples` or a `Series`.
        max_terms: the number of slots in the result, up to 1,024.
        num_terms: the number of terms, if it is known.
        noise: the standard deviation of each real number in the data, if it is known. It may be
            traced, and broadcasts against the batch.
        damped: whether each term has a decay to find.
        shared: whether the last batch axis holds channels with the same frequencies and decays.
        offset: False holds the offset at 0.
        white: False if the noise has an unknown smooth spectrum. Each term is then tested against
            the level about its own frequency.
        known: frequencies shaped (..., M) that every result holds, bit for bit. They count in
            `max_terms` and `num_terms`, and in a damped fit their decays are free.
        band: two concrete frequencies, between which further terms may lie. In evenly spaced data,
            terms outside it are fitted but not returned. A `Series` has a `default_band`.

    Examples:
        >>> import numpy as np, nhfs_jax as nhfs
        >>> t = 0.01 * np.arange(128)
        >>> x = np.cos(2 * np.pi * 7.3 * t) + np.random.default_rng(0).normal(0, 0.1, t.shape)
        >>> fit = nhfs.estimate(nhfs.Samples(x, step=0.01))
        >>> print(fit.num_terms, f"{fit.signal.frequency[0]:.1f}")
        1 7.3
    """
    request = Request(
        max_terms=max_terms,
        num_terms=num_terms,
        noise=noise,
        damped=damped,
        shared=shared,
        offset=offset,
        white=white,
        known=known,
        band=band,
    )
    task = Task.of(request, data)
    if (excerpt := Excerpt.of(data, task.band, known)) is None:
        return _fit(task)
    fit = _fit(Task.of(excerpt.request(request, task.noise), excerpt.rows))
    return excerpt.fit(fit, request)


def _fit(task: Task) -> Fit:
    fit = task.all_terms()
    if task.band is None:
        return fit
    return within_band(
        fit,
        task.data,
        np.array(task.band, fit.residual.dtype),
        task.known and task.known.signal.frequency,
        np.int32(task.num_terms or 0),
        max_terms=task.max_terms,
        has_offset=task.model.domain.has_offset,
    )
