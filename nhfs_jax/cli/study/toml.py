"""Typed access to a TOML file, in which every complaint names its key."""

import difflib
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from nhfs_jax.files import InputError
from nhfs_jax.files.errors import quoted
from nhfs_jax.files.source import load
from nhfs_jax.files.text.lines import read_lines

_REQUIRED: Any = object()


class Rule(NamedTuple):
    """What a value must be, in words and as a test."""

    words: str
    holds: Callable[[Any], bool]


def _is_number(x: Any) -> bool:
    return (type(x) is float and math.isfinite(x)) or (type(x) is int and abs(x) < 2**63)


NUMBER = Rule("a finite number", _is_number)
POSITIVE = Rule("a positive number", lambda x: _is_number(x) and x > 0)
NOT_NEGATIVE = Rule("zero or a positive number", lambda x: _is_number(x) and x >= 0)
TRUTH = Rule("true or false", lambda x: type(x) is bool)


def whole(least: int, most: int) -> Rule:
    """Also true of a float such as 1e6."""
    return Rule(
        f"a whole number from {least:,} to {most:,}",
        lambda x: _is_number(x) and x == int(x) and least <= x <= most,
    )


def one_of(choices: Collection[str]) -> Rule:
    words = " or ".join(f'"{choice}"' for choice in choices)
    return Rule(words, lambda x: isinstance(x, str) and x in choices)


class Section:
    """One table of the file."""

    def __init__(self, file: str, prefix: str, entries: dict[str, Any], keys: list[str]) -> None:
        self._file, self._prefix, self._entries = file, prefix, entries
        for key in entries:
            if key not in keys:
                guess = difflib.get_close_matches(key.lower(), keys, 1)
                hint = f"did you mean {guess[0]}?" if guess else f"use {', '.join(keys)}"
                if prefix and not guess:
                    hint += ", or move it to its own table or above the first"
                raise self.mistake(key, f"is not a known key; {hint}")

    @classmethod
    def read(cls, file: str, keys: list[str]) -> "Section":
        lines = read_lines(load(file), None, [])
        try:
            return cls(file, "", tomllib.loads("\n".join([*lines, ""])), keys)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{file} is not valid TOML: {error}{_culprit(error, lines)}") from None
        except RecursionError:
            raise InputError(f"{file} is nested too deeply to be a study") from None

    @property
    def names(self) -> list[str]:
        return list(self._entries)

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def mistake(self, key: str, complaint: str) -> InputError:
        return InputError(f"{self._file}: {self._prefix}{key} {complaint}")

    def section(self, key: str, keys: list[str] | None, default: Any = _REQUIRED) -> "Section":
        """With None for `keys`, it may have any."""
        rule = Rule(f"a table, [{self._prefix}{key}]", lambda x: type(x) is dict)
        entries = self.value(key, rule, default)
        return Section(self._file, f"{self._prefix}{key}.", entries, keys or list(entries))

    def sections(self, key: str, keys: list[str]) -> list["Section"]:
        rule = Rule(
            f"tables, each [[{self._prefix}{key}]]",
            lambda x: type(x) is list and all(type(entry) is dict for entry in x),
        )
        return [
            Section(self._file, f"{self._prefix}{key} {k + 1}: ", entries, keys)
            for k, entries in enumerate(self.value(key, rule, []))
        ]

    def value(self, key: str, rule: Rule, default: Any = _REQUIRED) -> Any:
        if key in self._entries:
            return self._checked(key, self._entries[key], rule)
        if default is _REQUIRED:
            raise self.mistake(key, f"is missing; it must be {rule.words}")
        return default

    def values(self, key: str, rule: Rule, default: Any = _REQUIRED) -> list[Any]:
        """A list, for which one bare value may stand."""
        if isinstance(given := self._entries.get(key), list):
            return [self._checked(f"{key} (entry {k + 1})", x, rule) for k, x in enumerate(given)]
        if key not in self._entries and default is not _REQUIRED:
            return default
        return [self.value(key, rule._replace(words=f"{rule.words}, or a list of them"))]

    def _checked(self, key: str, value: Any, rule: Rule) -> Any:
        if not rule.holds(value):
            shown = f"the text {quoted(value)}" if isinstance(value, str) else quoted(str(value))
            raise self.mistake(key, f"must be {rule.words}, not {shown}")
        return value


def _culprit(error: Exception, lines: list[str]) -> str:
    """The line that the parser stopped at, and a character in it that only looks right."""
    place = re.search(r"line (\d+)", str(error))
    if not place or int(place[1]) > len(lines):
        return ""
    line = lines[int(place[1]) - 1]
    odd = [unicodedata.name(x, "character") for x in line.partition("#")[0] if not x.isascii()]
    return f", in {quoted(line.strip())}" + (f"; retype the {odd[0].lower()}" if odd else "")
