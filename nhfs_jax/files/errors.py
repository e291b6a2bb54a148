"""The one error that reading raises."""

from collections.abc import Sequence

from nhfs_jax.files.writing import printable


class InputError(ValueError):
    """A file or an option that cannot be used. The message is one line: cause, row and fix."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


def quoted(text: str) -> str:
    """Quote a piece of a file for a message, shortened if it is long."""
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_choice(option: str, value: str | None, *choices: str) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{option} must be {' or '.join(map(quoted, choices))}, not '{value}'")
