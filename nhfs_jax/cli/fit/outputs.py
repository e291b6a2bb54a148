"""Where the results go. The paths are checked first, so that a long fit is not wasted."""

import argparse
import os
import sys
from pathlib import Path

from nhfs_jax.cli.fit.export import as_csv, as_json
from nhfs_jax.cli.fit.report import report
from nhfs_jax.cli.fit.results import Results
from nhfs_jax.files import InputError, write_together
from nhfs_jax.plots.style import require_matplotlib

_TABLE_FORMATS = {".csv": "csv", ".json": "json", ".txt": "csv", "": "csv"}
_PICTURE_FORMATS = {".png": "png", ".svg": "svg", ".pdf": "pdf"}


def check(args: argparse.Namespace) -> None:
    if args.out == "-" and args.json:
        raise InputError("--json and --out - both write to standard output; give only one")
    if args.out not in (None, "-"):
        _check_path("--out", args.out, args.file, _TABLE_FORMATS)
    if args.plot is not None:
        _check_path("--plot", args.plot, args.file, _PICTURE_FORMATS)
        try:
            require_matplotlib()
        except ImportError as error:
            raise InputError(f"--plot: {error}") from None


def write(args: argparse.Namespace, results: Results) -> None:
    """Make every file before writing any, and print last, since a pipe may close early."""
    contents = {}
    if args.out not in (None, "-"):
        is_json = _TABLE_FORMATS[_suffix(args.out)] == "json"
        contents[args.out] = as_json(results).encode() if is_json else as_csv(results)
    if args.plot is not None:
        from nhfs_jax.cli.fit.picture import picture

        contents[args.plot] = picture(results, _PICTURE_FORMATS[_suffix(args.plot)])
    write_together(contents)

    if args.json:
        print(as_json(results), end="")
    elif args.out == "-":
        print(as_csv(results).decode(), end="")
    else:
        for line in report(results):
            print(line)


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _check_path(option: str, path: str, source: str, formats: dict[str, str]) -> None:
    exists, folder = os.path.exists(path), os.path.dirname(os.path.realpath(path))
    is_replaced = os.path.isfile(path) or not exists  # unlike a device or a pipe
    if os.path.isdir(path) or not os.path.basename(path):
        problem = "is a folder; name a file"
    elif os.path.isfile(path) and _is_source(path, source):
        problem = "is the input; name another file"
    elif _suffix(path) not in formats:
        problem = f"must end in {' or '.join(dict.fromkeys(f'.{f}' for f in formats.values()))}"
    elif is_replaced and not os.path.isdir(folder):
        problem = "is in a folder that does not exist; make it first"
    elif (exists and not os.access(path, os.W_OK)) or (
        is_replaced and not os.access(folder, os.W_OK | os.X_OK)
    ):
        problem = "cannot be written for lack of permission; name another file"
    else:
        return
    raise InputError(f"{option} '{path}' {problem}")


def _is_source(path: str, source: str) -> bool:
    try:
        found = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
    except (OSError, AttributeError):  # The reader says what is wrong with it.
        return False
    return os.path.samestat(os.stat(path), found)
