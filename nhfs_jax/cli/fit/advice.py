"""The remedy for each doubt. The library's messages name its arguments, and these the options."""

from collections.abc import Iterator

import numpy as np

from nhfs_jax import Doubt, Status
from nhfs_jax.cli.fit.batch import SampleBatch
from nhfs_jax.cli.fit.results import Results


def advice(results: Results) -> Iterator[str]:
    """One line for each doubt that some fit has, headed by the statuses of those fits."""
    remedies, fit = _remedies(results), results.fit
    for doubt in Doubt(np.bitwise_or.reduce(fit.doubts)):
        statuses = np.unique(fit.status[fit.doubts & int(doubt) != 0])
        yield f"{', '.join(Status(x).name for x in statuses)}: {remedies[doubt]} ({doubt.name})"


def _remedies(results: Results) -> dict[Doubt, str]:
    batch, method = results.batch, results.method
    is_sampled = isinstance(batch, SampleBatch)
    windows = "a shorter --window" if batch.hop else "--window" if is_sampled else "a shorter time"
    if_decaying = (
        "" if method.damped or method.harmonics else " If the terms die away, try --damped."
    )
    # Options that are refused once the advice is followed must go too.
    exact = ["--exact", *["--refine"] * method.refine, *["--tol"] * (method.tol is not None)]
    coloured = "--coloured" if method.noise is None else "--coloured in place of --noise"
    remedies = {
        Doubt.MISFIT_LEFT: (
            "the misfit is above the tolerance. For noisy or rounded data leave out "
            f"{' and '.join(exact)}, or raise --tol."
            if method.exact
            else "the misfit is far above --noise. Raise it, or leave it out."
        )
        + if_decaying,
        Doubt.NOT_SETTLED: (
            f"the terms did not settle. Ask for fewer. If the tones drift, try {windows}."
            + if_decaying
        ),
        Doubt.INVALID_INPUT: (
            "a value is not finite, or none is observed. Correct it, or name it with --missing."
            if is_sampled
            else "a coefficient is missing or not finite. Correct it, or remove that index."
        ),
        Doubt.SLOTS_FULL: (
            f"every slot is taken, and the data hold more terms. Raise --max-terms.{if_decaying}"
        ),
        Doubt.WRONG_COUNT: (
            "the data clearly favour another number of terms. Change --terms, or leave it out."
        ),
        Doubt.NO_DATA_LEFT: (
            "no data are left over to confirm the fit. Give more data, or ask for fewer terms."
        ),
        Doubt.DRIFT: (
            "close terms seem to stand for one tone whose frequency or amplitude changes. Try "
            f"{windows}.{if_decaying.replace('away', 'away exponentially')}"
        ),
        Doubt.UNRESOLVED: (
            "the data cannot tell some terms apart. Ask for fewer, or give a longer record."
            f"{if_decaying}"
        ),
        Doubt.NOT_WHITE: (
            "the misfit is not white, so terms may be false or hidden, and error bars wrong. If "
            f"the noise is louder at some frequencies, give {coloured}."
        ),
        Doubt.OUTLIERS: (
            "a few samples lie far from the rest, and may hide terms or bend them. "
            + ("Name them with --missing." if method.robust else "Give --robust to mask them.")
        ),
        Doubt.JUMP: (
            "the level jumps, and slow terms may only mimic that. Fit each side of the jump on its "
            "own, with --start and --stop."
        ),
        Doubt.CHANGING_NOISE: (
            "the size of the misfit changes along the record, so terms may be false and error "
            "bars off. If the noise follows the signal, give weights: name a column of errors with "
            "--sigma, such as the root of the counts. For rounding, give the coarsest step as "
            f"--noise. Or try {windows}, or leave out the noisy part with --start and --stop."
            + if_decaying
        ),
        Doubt.RIVAL: (
            "a fit with other frequencies is about as good. Give more data, above all within any "
            "gaps, or what you know of the frequencies with --band or --known."
        ),
        Doubt.FAR_ORIGIN: (
            "the samples of this fit lie too far after its start for a decay or a phase to refer "
            "to that. Move the start with --start."
        ),
        Doubt.EXTRA_SCATTER: (
            "the samples with the smallest errors scatter more than those say, so terms may be "
            "false. Leave out --sigma."
        ),
        Doubt.UNSTEADY: (
            "close modes fit no better than one tone that glides, or whose decay is not "
            f"exponential, so they may be false. Try {windows}, or fit that tone's own shape with "
            "the library's refine_model."
        ),
        Doubt.FEW_VALUES: (
            "the misfit is larger than the errors say, and so few samples cannot tell further "
            "tones from noise. Give --noise 1 if the errors are right, or else their factor."
        ),
        Doubt.NOT_FINITE: "the fit has overflowed. Give the values in another unit.",
    }
    if not method.harmonics:
        return remedies
    return remedies | {
        Doubt.NOT_SETTLED: f"the fundamental did not settle. If it drifts, try {windows}.",
        Doubt.UNRESOLVED: (
            "no fundamental stands out within the band, or the data cannot tell some multiples "
            "apart. Change --band, or lower --harmonics."
        ),
        Doubt.NOT_WHITE: (
            "the misfit is not white, so error bars may be wrong. Raise --harmonics, or leave it "
            f"out to see what else is there. If the fundamental drifts, try {windows}."
        ),
    }
