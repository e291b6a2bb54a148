"""Choose a command, run it, and turn what can go wrong into one line and an exit status."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from nhfs_jax import __version__
from nhfs_jax.cli import demo, fit, study
from nhfs_jax.cli.runtime import INTERRUPTED, configure_jax, say

_COMMANDS = {
    "fit": (fit, "find the tones in a file"),
    "demo": (demo, "recover the paper's examples and thousands of random signals"),
    "study": (study, "measure the accuracy of a fit by Monte Carlo trials"),
}
_BAD_INPUT = 2
_PIPE_CLOSED = 141  # what a shell reports for SIGPIPE


class _Parser(argparse.ArgumentParser):
    def __init__(self, newer_flags: Sequence[Sequence[str]] = (), **settings: Any) -> None:
        super().__init__(**settings)
        self.newer_flags = newer_flags
        # Otherwise the time in `--start -1e-3` would be taken for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:  # type: ignore[override]
        newer = {flag for flags in self.newer_flags for flag in flags}
        by_age = [self._option_string_actions.keys() - newer, *self.newer_flags]
        words = list(sys.argv[1:] if args is None else args)
        for k, word in enumerate(words[: words.index("--") if "--" in words else None]):
            short, sign, value = word.partition("=")
            begun = ([flag for flag in flags if flag.startswith(short)] for flags in by_age)
            matches = next(filter(None, begun), [])
            if self.newer_flags and short.startswith("--") and len(matches) == 1:
                words[k] = matches[0] + sign + value
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        say(f"{message}; see {self.prog} --help")
        self.exit(_BAD_INPUT)


def main(argv: Sequence[str] | None = None) -> int:
    """Run `nhfs-jax` with these arguments, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not suit the locale.
    try:
        status = _run(argv)
        if sys.stdout:
            sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except MemoryError:
        say("out of memory; ask for less at a time")
        return _BAD_INPUT
    except OSError as error:
        place = f"'{error.filename}': " if error.filename else ""
        say(f"{place}{error.strerror or error}")
        if not error.filename:
            _discard_output()
        return _BAD_INPUT


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    from nhfs_jax.files import InputError

    configure_jax()
    from nhfs_jax.backend.layout import forced_layout

    try:
        forced_layout()
    except ValueError as error:
        say(str(error))
        return _BAD_INPUT
    try:
        return _COMMANDS[args.command][0].run(args)
    except InputError as error:
        say(str(error))
        return _BAD_INPUT


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="nhfs-jax", description="Recover sums of cosines from samples or Fourier coefficients."
    )
    parser.add_argument("--version", action="version", version=f"nhfs-jax {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (module, summary) in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        newer = getattr(module, "NEWER_FLAGS", ())
        module.add_arguments(
            commands.add_parser(name, help=summary, description=description, newer_flags=newer)
        )
    return parser


def _discard_output() -> None:
    """Keep Python from trying again, as it exits, to write what standard output refused."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
