"""How numbers, dates and missing values are spelled.

The patterns match a cell's *shape*: the cell in lower case with every digit turned into 9. A
million cells have a few dozen shapes, so each pattern runs once a shape rather than once a cell.
"""

import enum
import functools
import re
import sys
import unicodedata
from collections.abc import Sequence

# Only in capitals is MM a mark. Otherwise it is a unit, so `plain` gives it another spelling.
_CAPITAL_MARK = re.compile(r"^[ \t]*MM[ \t]*$", re.MULTILINE)
INSTRUMENT_MARKS = frozenset(["∞", "-∞", "+∞", "<mm>"])
MISSING = INSTRUMENT_MARKS.union(
    ["", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nat"]
    + ["nan", "-nan", "+nan", "null", "none", "nil", "missing", "\\n"]
)
MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january januar janv janvier ene enero",
            "feb february februar févr février febrero",
            "mar march mär märz mrz mars marzo",
            "apr april avr avril abr abril",
            "may mai mayo",
            "jun june juni juin junio",
            "jul july juli juil juillet julio",
            "aug august août ago agosto",
            "sep sept september septembre septiembre",
            "oct october okt oktober octobre octubre",
            "nov november novembre noviembre",
            "dec december dez dezember déc décembre dic diciembre",
        ],
        1,
    )
    for name in names.split()
}
# Other ways to name the parts of a year, each in order. Seasons are named for their three months.
PARTS_OF_YEAR = (
    ["djf", "jfm", "fma", "mam", "amj", "mjj", "jja", "jas", "aso", "son", "ond", "ndj"],
    [f"m{month}" for month in range(1, 13)],
    [f"m{month:02}" for month in range(1, 13)],
    ["q1", "q2", "q3", "q4"],
    ["q01", "q02", "q03", "q04"],
)
MONTHS_OF_LABELS = MONTHS | {
    label: 1 + 12 * k // len(labels) for labels in PARTS_OF_YEAR for k, label in enumerate(labels)
}

_MAGNITUDE = r"(?:(?:9+(?:[.,' ]9+)*\.?|[.,]9+)(?:[ed][+-]?9+)?|infinity|inf)"
NUMBER = re.compile(
    rf"(?P<minus>-)?\+?(?P<currency>[$€£¥] ?)?(?P<bracket>\()?(?P<magnitude>{_MAGNITUDE})"
    r"(?(bracket)\)|(?(minus)|(?P<trailing_minus>-)?))"
    r" ?(?P<unit>(?:[^\W\d_]|[%°$€£¥])(?:[^\W\d_]|[/°^]|(?<=[a-z^])9(?![9a-z])){0,11})?"
)
_PART = r"(?:(?:9+(?:[.,]9*)?|[.,]9+)(?:e[+-]?9+)?|inf|nan)"
COMPLEX = re.compile(
    rf"\(?(?:[+-]?{_PART} ?(?=[+-]))?(?:\+ ?-|[+-])? ?(?:{_PART} ?\*?)?(?:im|[ij])\)?"
)

_MONTH_NAME = rf"(?P<month_name>{'|'.join(MONTHS)})\.?"
_DAY = r"(?P<day>99?)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?P<hour>9{1,4}):(?P<minute>99)(?::(?P<second>99))?"
    r"(?:(?:[.,]|:(?=999))(?P<fraction>9+))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r" ?(?P<zone>z|[a-z]{3,4})? ?(?:(?P<sign>[+-])(?P<zone_hour>99?):?(?P<zone_minute>99)?)?"
_DAYS = (
    r"(?P<year>9999) ?[-/.年년] ?(?P<month>99?) ?[-/.月월] ?(?P<day>99?)[.日일]?",
    r"(?P<first>99?)(?P<mark>[-/]|\. ?)(?P<middle>99?)(?P=mark)(?P<last>9999|99)",
    rf"{_DAY}[-/. ]*{_MONTH_NAME}[-/, ]*(?P<year>9999|99)",
    rf"{_MONTH_NAME}[-/ ]*{_DAY}[-/, ]+(?P<year>9999|99)",
    rf"(?P<year>9999)[-/ ]{_MONTH_NAME}[-/ ]{_DAY}",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?=[t ]9)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DATES = [
    re.compile(pattern)
    for pattern in (
        *(rf"{_WEEKDAY}{day}(?:(?:[t_ ]|, ?) *{_CLOCK}{_ZONE})?" for day in _DAYS),
        r"(?P<year>9999)-?(?P<month>99)-?(?P<day>99)[t_ ](?P<hour>99)(?P<minute>99)?"
        rf"(?P<second>99)?(?:\.(?P<fraction>9+))?{_ZONE}",
        rf"{_WEEKDAY}{_MONTH_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>9999)",
        r"(?P<year>9999)[-/m年](?P<month>99?)月?",
        r"(?P<month>99?)[-/](?P<year>9999)",
        rf"{_MONTH_NAME}[-/, ]*(?P<year>9999)",
        rf"{_MONTH_NAME}[-/ ](?P<day_or_year>99)",
        rf"(?P<year>9999)[-/ ]{_MONTH_NAME}",
        r"(?P<year>9999)[- ]?q(?P<quarter>9)",
        r"q(?P<quarter>9)[- ](?P<year>9999)",
        r"(?P<year>9999)[- ]?w(?P<week>99?)(?:-(?P<weekday>9))?",
        rf"(?:(?P<days>9{{1,6}}) days?,? )?{_CLOCK}{_ZONE}",
    )
]

_DIGITS_AS_NINES = str.maketrans("012345678", "9" * 9)
_LOOKALIKES = str.maketrans("−–—’", "---'")
_LONGEST_VALUE = 120
_PADDING = " \t\0"


class Kind(enum.Enum):
    MISSING = enum.auto()
    NUMBER = enum.auto()
    QUANTITY = enum.auto()
    """A number with a unit."""
    DATE = enum.auto()
    TEXT = enum.auto()


def plain(cells: Sequence[str]) -> list[str]:
    """Trim the cells, lower their case, and replace typographic and full-width characters."""
    written = text = "\n".join(cells)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    text = (_CAPITAL_MARK.sub("<mm>", text) if "MM" in text else text).lower()
    # Most columns are plain already, and a second copy of their cells would double the memory.
    return [cell.strip(_PADDING) for cell in (cells if text == written else text.split("\n"))]


def shapes_of(plain_cells: Sequence[str]) -> list[str]:
    shapes = "\n".join(plain_cells).translate(_DIGITS_AS_NINES).split("\n")
    return list(map(sys.intern, shapes))


def kinds_of(cells: Sequence[str]) -> list[Kind]:
    return [kind_of(shape) for shape in shapes_of(plain(cells))] if cells else []


@functools.lru_cache(maxsize=4096)
def kind_of(shape: str) -> Kind:
    if shape in MISSING:
        return Kind.MISSING
    if len(shape) > _LONGEST_VALUE:
        return Kind.TEXT
    if match_date(shape):
        return Kind.DATE
    if is_complex(shape):
        return Kind.NUMBER
    if number := NUMBER.fullmatch(shape):
        return Kind.QUANTITY if number["unit"] or number["currency"] else Kind.NUMBER
    return Kind.TEXT


def is_complex(shape: str) -> bool:
    # A bare i or j is more likely the name of a column.
    return shape not in ("i", "j", "im") and COMPLEX.fullmatch(shape) is not None


def match_date(shape: str) -> re.Match[str] | None:
    return next((match for date in _DATES if (match := date.fullmatch(shape))), None)
