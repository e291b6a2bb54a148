"""Read a study's TOML file, so that every complaint is one line that names its key."""

import difflib
import re
import tomllib
import unicodedata
from typing import Any

import pydantic

from nhfs_jax.cli.study.schema import KEYS, StudyFile
from nhfs_jax.files import InputError
from nhfs_jax.files.errors import quoted
from nhfs_jax.files.source import load
from nhfs_jax.files.text.lines import read_lines

_COMPLAINTS = {
    "missing": "is missing",
    "too_short": "needs at least one entry",
    "list_type": "must be tables, each with its name in [[ ]]",
    **dict.fromkeys(["model_type", "dict_type"], "must be a table, with its name in [ ]"),
}


class Mistake(ValueError):
    """The key, and what is wrong with it."""


def read_toml(file: str) -> StudyFile:
    lines = read_lines(load(file), None, [])
    try:
        return StudyFile.model_validate(tomllib.loads("\n".join([*lines, ""])))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not valid TOML: {error}{_culprit(error, lines)}") from None
    except RecursionError:
        raise InputError(f"{file} is nested too deeply to be a study") from None
    except pydantic.ValidationError as error:
        # A misspelt key also leaves one missing.
        first = min(error.errors(), key=lambda x: x["type"] != "extra_forbidden")
        raise Mistake(f"{_key(first['loc'])} {_complaint(first)}") from None


def require_within(key: str, value: int, least: int, most: int) -> None:
    """For limits that other keys set."""
    if not least <= value <= most:
        raise Mistake(f"{key} must be a whole number from {least:,} to {most:,}, not {value}")


def _key(place: tuple[str | int, ...]) -> str:
    path = "".join(f".{x}" if isinstance(x, str) else f" (entry {x + 1})" for x in place)
    return re.sub(r" \(entry (\d+)\)\.", r" \1: ", path[1:])


def _complaint(error: Any) -> str:
    if error["type"] != "extra_forbidden":
        return _COMPLAINTS.get(error["type"], error["msg"].removeprefix("Value error, "))
    if (key := error["loc"][-1]) in KEYS:
        return "is not a known key here; move it to its own table, or above the first"
    guess = difflib.get_close_matches(key.lower(), KEYS, 1)
    return "is not a known key" + (f"; did you mean {guess[0]}?" if guess else "")


def _culprit(error: Exception, lines: list[str]) -> str:
    """The line that the parser stopped at, and a character in it that only looks right."""
    place = re.search(r"line (\d+)", str(error))
    if not place or int(place[1]) > len(lines):
        return ""
    line = lines[int(place[1]) - 1]
    odd = [unicodedata.name(x, "character") for x in line.partition("#")[0] if not x.isascii()]
    return f", in {quoted(line.strip())}" + (f"; retype the {odd[0].lower()}" if odd else "")
