"""Numbers on the command line, for argparse's `type=`."""

import argparse
import math
from collections.abc import Callable


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"give a whole number from {least}, not '{text}'")
        return int(text)

    return parse


def number(text: str) -> float:
    return _number(text, "a finite number", lambda number: True)


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(number, text.split(",")))


def positive(text: str) -> float:
    return _number(text, "a positive number", lambda number: number > 0)


def not_negative(text: str) -> float:
    return _number(text, "zero or a positive number", lambda number: number >= 0)


def _number(text: str, rule: str, holds: Callable[[float], bool]) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and holds(number)):
        raise argparse.ArgumentTypeError(f"give {rule}, not '{text}'")
    return number
