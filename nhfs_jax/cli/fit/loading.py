"""Read the file as the options say."""

import argparse
import math
from dataclasses import replace
from typing import Any

from nhfs_jax.cli.fit.batch import Batch, CoefficientBatch, SampleBatch
from nhfs_jax.cli.fit.even_batch import EvenBatch
from nhfs_jax.cli.fit.uneven_batch import UnevenBatch
from nhfs_jax.files import InputError, Recording, read_coefficients, read_samples
from nhfs_jax.files.time.timeline import median_interval

_FOR_ANY_FILE = ("skip_rows", "delimiter", "decimal", "encoding", "missing", "sheet")
_FOR_SAMPLES = ("time", "step", "start", "stop", "date_order", "empty_rows", "layout", "sigma")


def load_batch(args: argparse.Namespace) -> Batch:
    options = {"columns": args.column or (), **_given(args, *_FOR_ANY_FILE)}
    return _samples(args, options) if args.period is None else _coefficients(args, options)


def _samples(args: argparse.Namespace, options: dict[str, Any]) -> SampleBatch:
    if args.hop and not args.window:
        raise InputError("--hop is the distance between windows; give --window too")
    options |= _given(args, *_FOR_SAMPLES) | {"complex_pairs": args.complex}
    return _batch_of(read_samples(args.file, **options, uneven=not args.exact), args)


def at_own_times(batch: Batch, args: argparse.Namespace) -> SampleBatch:
    """The same samples without their grid."""
    assert isinstance(batch, SampleBatch)
    recording = batch.recording
    note = "the times stray enough to matter at these frequencies, so they are fitted as they are"
    step = median_interval(recording.elapsed)
    return _batch_of(
        replace(recording, is_even=False, step=step, notes=(*recording.notes, note)), args
    )


def _batch_of(recording: Recording, args: argparse.Namespace) -> SampleBatch:
    kind = EvenBatch if recording.is_even and recording.sigma is None else UnevenBatch
    if args.window:
        batch = kind.windows(recording, args.window, args.hop or args.window, args.shared)
    else:
        batch = kind.whole(recording)
    return replace(batch, step_is_given=args.step is not None)


def _coefficients(args: argparse.Namespace, options: dict[str, Any]) -> CoefficientBatch:
    for name in _given(args, *_FOR_SAMPLES, "window", "hop"):
        raise InputError(
            f"--{name.replace('_', '-')} is for samples, but --period says that the file holds "
            "Fourier coefficients; leave out one of them"
        )
    found = read_coefficients(args.file, **options)
    notes = found.notes
    if found.period and not math.isclose(found.period, args.period, rel_tol=1e-9):
        notes += (f"the period is {args.period:.15g}, although the file has {found.period:.15g}",)
    return CoefficientBatch(found, args.period, notes, args.complex)


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
