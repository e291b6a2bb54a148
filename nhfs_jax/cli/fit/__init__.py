"""`nhfs-jax fit`: its options, and the way from a file to a report."""

import argparse
import sys
from typing import Any

from nhfs_jax.cli.option_types import not_negative, number, numbers, positive, whole_number

# A short form such as --no keeps meaning the oldest flag that it began, so these go by age.
NEWER_FLAGS = (
    (
        "--band",
        "--coloured",
        "--colored",
        "--complex",
        "--damped",
        "--known",
        "--no-offset",
        "--robust",
        "--shared",
        "--sigma",
    ),
    ("--sheet",),
    ("--harmonics",),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options]"
    parser.epilog = (
        "The exit status is 0 if every signal has a usable fit, 1 if some signal failed, and 2 for "
        "bad input or usage."
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        help="delimited text, WAV, .npy, .npz, MATLAB, .xlsx or HDF5, also in gzip or a zip of one "
        "file; - is standard input",
    )
    _add_data_options(parser.add_argument_group("what to fit"))
    _add_method_options(parser.add_argument_group("how to fit"))
    _add_output_options(parser.add_argument_group("output"))
    _add_reading_options(parser.add_argument_group("what a file may leave unclear"))


def run(args: argparse.Namespace) -> int:
    from nhfs_jax.cli.fit import outputs
    from nhfs_jax.cli.fit.jitter import offsets_matter
    from nhfs_jax.cli.fit.loading import at_own_times, load_batch
    from nhfs_jax.cli.fit.method import Method
    from nhfs_jax.cli.fit.solving import solve

    method = Method.from_options(args)
    said: set[str] = set()
    outputs.check(args)

    def say(notes: tuple[str, ...]) -> None:
        for note in notes:
            if note not in said:
                print(f"note: {note}", file=sys.stderr)
        said.update(notes)

    def fitted(batch: Any) -> Any:
        suited = method.suited_to(batch)
        say(batch.notes)
        return solve(batch, suited)

    results = fitted(load_batch(args))
    if offsets_matter(results):
        results = fitted(at_own_times(results.batch, args))
    say(results.batch.notes)
    outputs.write(args, results)
    return 0 if results.all_usable else 1


def _add_data_options(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--column",
        action="append",
        metavar="NAME",
        help="a signal, by name or by number from 1; repeatable (default: all but the time)",
    )
    add("--sheet", metavar="NAME", help="of a workbook, by name or by number from 1")
    add("--time", metavar="NAME", help="the time column, or none (default: the rising one)")
    add(
        "--sigma",
        action="append",
        metavar="COLUMN",
        help="the error of each sample; once for all signals, or once for each",
    )
    add("--step", type=positive, help="the time between samples; overrides the time column")
    add("--start", metavar="TIME", help="leave out what is before this time or date")
    add("--stop", metavar="TIME", help="leave out this time or date and what follows")
    add(
        "--window",
        type=positive,
        metavar="LENGTH",
        help="track the tones in windows this long, in the unit of the time column (seconds for "
        "dates and WAV)",
    )
    add("--hop", type=positive, metavar="LENGTH", help="between windows (default: one window)")
    add(
        "--period",
        type=positive,
        metavar="P",
        help="the file holds Fourier coefficients over (0, P), not samples",
    )
    add(
        "--complex",
        action="store_true",
        help="columns pair off as real and imaginary parts; with --period, the signal is complex",
    )


def _add_method_options(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--max-terms",
        type=whole_number(1),
        metavar="K",
        help="find at most K terms (default: 8, or more for --terms or --known)",
    )
    add("--terms", type=whole_number(0), metavar="K", help="fit exactly K terms")
    add(
        "--noise",
        type=not_negative,
        metavar="SIGMA",
        help="the standard deviation of the noise (default: estimated)",
    )
    add(
        "--known",
        type=numbers,
        metavar="F,F,...",
        help="frequencies that the fit must hold, in the unit of the JSON (Hz for dates and WAV)",
    )
    add(
        "--band",
        type=number,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="look for further tones only between these frequencies, in the same unit",
    )
    add(
        "--harmonics",
        type=whole_number(1),
        metavar="N",
        help="fit the first N multiples of one fundamental, which --band may narrow down",
    )
    add("--damped", action="store_true", help="each term dies away, or grows, at its own rate")
    add("--shared", action="store_true", help="all signals have the same frequencies and decays")
    add("--no-offset", action="store_true", help="hold the offset at 0")
    add(
        "--coloured",
        "--colored",
        action="store_true",
        help="the noise is louder at some frequencies: test each term against its own level",
    )
    add("--robust", action="store_true", help="mask the samples that lie far from the fit")
    add("--exact", action="store_true", help="the data have no noise: use the modified AAA")
    add("--refine", action="store_true", help="with --exact: then polish by least squares")
    add(
        "--tol",
        type=not_negative,
        help="with --exact: the relative misfit to accept (default: just above rounding)",
    )


def _add_output_options(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--json", action="store_true", help="print JSON instead of the table")
    add("--out", metavar="FILE", help="write a .csv or .json file; - prints CSV")
    add("--plot", metavar="FILE", help="draw the fit, or the tracks, in a .png, .svg or .pdf file")


def _add_reading_options(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--skip-rows", type=whole_number(0), metavar="N", help="pass over the first N lines")
    add("--delimiter", metavar="CHAR", help="one character, or tab, space, comma, semicolon or bar")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", metavar="ORDER", help="dmy, mdy or ymd")
    add("--encoding", metavar="NAME", help="such as cp1250 or shift-jis")
    add(
        "--missing",
        action="append",
        metavar="CELL",
        help="a cell that marks a missing sample, such as -999; repeatable",
    )
    add(
        "--empty-rows",
        metavar="RULE",
        help="without a time column: skip them (default), or take them as missing",
    )
    add("--layout", metavar="WAY", help="a signal in each of the columns or rows, or wrapped")
