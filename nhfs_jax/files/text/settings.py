"""Find the step and the start of the time among the settings written around a table."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nhfs_jax.files.table import Statement
from nhfs_jax.files.text.delimiter import split
from nhfs_jax.files.time.stated import HEADER_ROUNDING
from nhfs_jax.files.time.units import RATE_PREFIXES, SECONDS, STEP_PREFIXES, UNITS, as_rate

Line = tuple[int, str]
"""A row's number and its text."""

# Words like "rate" mean sampling only where they begin a setting: a "heart rate" is none.
_BEGINS = r"(?:^|(?<=[,;\t|(])|(?<=  )|(?<=\. ))[ \"#%/*!]*"
_SAMPLING = r"(?<![a-z])(?:sampl(?:e|ing)|scan|acquisition|log(?:ging)?|recording|abtast)[ _.-]?"
# Without a unit a "step" is in seconds, a "symbol" in the units of a model, and the "vague" void.
_KEYS = {
    "rate": rf"{_SAMPLING}(?:rate|freq(?:uency)?|frequenz)|sampled at|samples?[ _]?per[ _]?second"
    rf"|{_BEGINS}(?:fs|(?-i:sr|SR)|srate|sfreq|sps|frame[ _]?rate)",
    "step": rf"{_SAMPLING}(?:intervall?|step|spacing)|sampl(?:e|ing)[ _.-]?period"
    r"|sampled every|ly spaced at"
    rf"|{_BEGINS}(?:(?:[xt]|time)[ _]?(?:inc(?:r|rement)?|interval)|delta[ _]?x"
    r"|h(?:orizontal)? ?(?:resolution|interval))",
    "symbol": rf"{_BEGINS}(?:(?-i:dt|DT|Dt|[δΔ]t|[dD]elta[ _]?t|DELTA[ _]?T)|time[ _]?step)",
    "vague": rf"{_BEGINS}(?:(?:(?:data|update)[ _]?)?rate|interval|step|increment"
    r"|(?:d|δ|delta[ _]?)t|sampl(?:e|ing)[ _]?time|sampling|(?:scan|log(?:ging)?)[ _]?period)",
    "start": rf"{_BEGINS}(?:[xt]0|x[ _]?(?:org|origin|zero|start)|hoffset)",
}
_UNIT = r"[^\W\d_]+(?: ?(?:/|per ) ?[a-z]+)?"
_SETTING = re.compile(
    "(?:" + "|".join(f"(?P<{name}>{key})" for name, key in _KEYS.items()) + ")"
    rf"(?:[ _]?[(\[](?P<bracketed>{_UNIT})[)\]]|(?:_| in | = )(?P<suffix>{_UNIT}))?"
    r"(?P<gap>[\s:=,;|\"]+(?:(?:of|is|ch\d+:|analog:) ?)?)(?=[-+]?[.,]?\d)",
    re.IGNORECASE,
)
_AFTER = re.compile(
    rf" *(?:[(\[]?(?P<attached>{_UNIT})(?![\w ]*[:=])|\"?[,;\t|][ \"]*(?P<apart>{_UNIT})(?!\w))",
    re.IGNORECASE,
)
_WORD = re.compile(rf" *({_UNIT})(?!\w| *[:=])", re.IGNORECASE)
# As in 1k and 44k1. After a space, a letter is a prefix only if it ends the cell.
_PREFIX = re.compile(
    r"(?:| (?=. *(?:$|[,;\t|\"])))(?P<letter>[^\W\d])(?P<decimals>\d*)\b(?!/| *[:=])"
)
_SELF_EXPLAINING = re.compile(
    r"(?<![\w.,])(?=\d[\d.,]* ?(?:[a-zµ]+/sample\b|sps\b|samples? ?(?:/|per ) ?s))", re.IGNORECASE
)
_AXIS_UNIT = re.compile(
    # A horizontal unit like µs is that of a screen, and not of the numbers in the file.
    rf"{_BEGINS}(?:x|h|horizontal(?![ \w]+\W+[nuµm]s\b))[ _]?(?:units?(?:_label)?|dimension)"
    rf"[\s:=,;|\"]+({_UNIT})",
    re.IGNORECASE,
)
_RANGE = re.compile(rf"\S+ ?(?:{_UNIT})? (?:to|until|-|–) \d", re.IGNORECASE)
_PROSE = re.compile(rf"\S+ {_UNIT}(?:\d| [^\W\d_]+\b(?! ?[:=]))", re.IGNORECASE)
_YEAR = re.compile(r"(?:19|20)\d\d\s*$")
_COUNT = r"(?:npts|ndata|(?:n|num)?_?(?:samples|points|values)|sample[ _]count)"
_LENGTH = re.compile(
    rf"(?<![a-z]){_COUNT}[\s:=,;]+(\d{{1,9}})\b"
    rf"|(?<![\w.])(\d{{1,9}}) (?:\w+ )?{_COUNT}\b(?! ?/| per)"
    r"|duration[a-z ()]*[\s:=,;]+(\d{1,9}(?:\.\d+)?)",
    re.IGNORECASE,
)
_KEYS_AFTER_VALUES = re.compile(r"^\s*(\d+) +([\d.]+) +([a-z]+), *([a-z]+)\s*$", re.IGNORECASE)
_KEYS_OF_A_ROW = {"start": "t0", "increment": "xinc"}
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
# Nobody types so many decimals: a program has printed them, whatever that cut off.
_PRINTED = re.compile(r"0?[.,](\d{6,})(?![\deE])")
_LONGEST_LINE = 2000


@dataclass(frozen=True)
class _Setting:
    row: int
    key: str
    value: float
    unit: str
    rounding: float = 0.0
    """As a share of the value."""


def stated_step(
    lines: Sequence[Line], delimiter: str, mark: str
) -> tuple[float | None, str | None, Statement | None]:
    """Return the step, its unit and where it is stated. `mark` is the file's decimal mark."""
    settings = list(_settings(lines, delimiter, mark))
    axis = next((m[1] for _, line in lines if (m := _AXIS_UNIT.search(line[:_LONGEST_LINE]))), "")
    # A rate comes first, as it is usually the round number of the two.
    ranked = sorted(settings, key=lambda setting: setting.key != "rate")
    steps = [(setting, *found) for setting in ranked if (found := _as_step(setting, axis))]
    if not steps:
        return None, None, None
    (setting, step, unit), problem = steps[0], ""
    for other, other_step, _ in steps:
        if not (problem or math.isclose(step, other_step, rel_tol=HEADER_ROUNDING)):
            problem = (
                f"row {setting.row} states a step of {step:.9g} and row {other.row} one of "
                f"{other_step:.9g}; give the right one with --step"
            )
    is_assumed = unit == "s" and setting.key == "step" and not (setting.unit or axis)
    start = stated_start(lines, delimiter, mark)
    start = 0 if math.isnan(start) else start
    statement = Statement(setting.row, start, is_assumed, problem, setting.rounding)
    return step, unit, statement


def states_step(line: str) -> bool:
    return any(_as_step(setting, "") for setting in _settings([(0, line)], " ", "."))


def stated_lengths(lines: Sequence[Line]) -> set[int]:
    """The numbers of samples that counts and durations may mean, if a step is stated too."""
    found = [match for _, line in tidied(lines) for match in _LENGTH.findall(line)]
    step = stated_step(lines, " ", ".")[0] if found else None
    return {int(a or b or round(float(time) / step)) for a, b, time in found} if step else set()


def stated_start(lines: Sequence[Line], delimiter: str, mark: str) -> float:
    """The time of the first sample, or NaN."""
    starts = (x for x in _settings(lines, delimiter, mark) if x.key == "start")
    return next((x.value * SECONDS[UNITS.get(x.unit.lower(), "s")] for x in starts), math.nan)


def stated_clock(lines: Sequence[Line]) -> float:
    """The last time of day in the lines, in seconds, or NaN."""
    clocks = (_CLOCK.search(line) for _, line in reversed(lines))
    return next((_seconds(clock) for clock in clocks if clock), math.nan)


def tidied(lines: Sequence[Line]) -> list[Line]:
    short = ((row, line.replace("\xa0", " ")) for row, line in lines if len(line) <= _LONGEST_LINE)
    return [(row, _KEYS_AFTER_VALUES.sub(r"\3=\1, \4=\2", line)) for row, line in short]


def _is_prose(key: str, match: re.Match[str], rest: str) -> bool:
    """Whether it is like "Step 5 s after the start", or gives the span of the whole record."""
    return bool(
        _RANGE.match(rest)
        or (key == "vague" and match["gap"] == " " and _PROSE.match(rest))
        or (match[0].lower().rstrip(":= ").endswith("period") and _YEAR.match(rest))
    )


def _settings(lines: Sequence[Line], delimiter: str, mark: str) -> Iterator[_Setting]:
    short = tidied(lines)
    for row, line in [*short, *_keys_above_values(short, delimiter)]:
        for match in _SETTING.finditer(line):
            key = next(name for name in _KEYS if match[name])
            if _is_prose(key, match, line[match.end() :]):
                continue
            unit = match["bracketed"] or match["suffix"] or ("Hz" if "second" in match[0] else "")
            printed = _PRINTED.match(line, match.end())
            prefixes = RATE_PREFIXES if key == "rate" else STEP_PREFIXES
            for value, after in _values(line[match.end() :], "," in match["gap"], mark, prefixes):
                rounding = 0.5 / max(float(printed[1]), 1) if printed else 0.0
                yield _Setting(row, key, value, unit or after, rounding)
        for match in _SELF_EXPLAINING.finditer(line):
            for value, unit in _values(line[match.end() :], False, mark, {}):
                yield _Setting(row, "vague", value, unit)


def _keys_above_values(lines: Sequence[Line], delimiter: str) -> Iterator[Line]:
    """Pair each cell with the one below it, if the upper row holds only names."""
    for (_, above), (row, line) in zip(lines, lines[1:], strict=False):
        keys, cells = split(above.lstrip("#% "), delimiter), split(line.lstrip("#% "), delimiter)
        is_names = not any(re.match(r"\s*[-+.]?\d", key) or _SETTING.search(key) for key in keys)
        if len(keys) > 1 and is_names:
            for key, cell in zip(keys, cells, strict=False):
                # A bare "start" or "increment" is sure to be a time only in such a row.
                yield row, f"{_KEYS_OF_A_ROW.get(key.strip().lower(), key.strip())}: {cell.strip()}"


def _values(
    text: str, commas_separate: bool, mark: str, prefixes: dict[str, float]
) -> Iterator[tuple[float, str]]:
    """The number that `text` begins with and its unit, and those of further channels."""
    if clock := _CLOCK.match(text):
        yield _seconds(clock), "s"
        return
    marks = "[.]" if commas_separate else "[.,]"
    number = re.compile(
        rf"([-+]?{marks}?\d+(?:{marks}\d+|[ ']\d{{3}}\b)*\.?(?:e[-+]?\d+)?)(?:/([1-9]\d*))?"
        r"(?![-:/\d]|\.\d)",
        re.IGNORECASE,
    )
    while match := number.match(text):
        value, text = _as_float(match[1], mark), text[match.end() :]
        scale = 1.0
        if (prefix := _PREFIX.match(text)) and prefix["letter"] in prefixes:
            value += float(f"0.{prefix['decimals']}")
            scale, text = prefixes[prefix["letter"]], text[prefix.end() :]
        after = _AFTER.match(text)
        apart = after["apart"] if after and _is_time_unit(after["apart"] or "") else ""
        unit = (after["attached"] or apart) if after else ""
        if not unit and (word := _WORD.match(text)) and _is_time_unit(word[1]):
            unit = word[1]  # As in "fs = 2 kHz gain = 3", where the next name follows at once.
        yield (value / (float(match[2]) * scale) if match[2] else value * scale), unit
        if not (gap := re.match(r" *[,;\t][,;\t ]*", text)):
            return
        text = text[gap.end() :]


def _as_float(text: str, mark: str) -> float:
    """A mark separates thousands only if it can, and the file's decimal mark is the other."""
    group = "," if mark == "." else r"\."
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{re.escape(mark)}\d*)?", text):
        text = re.sub(group, "", text)
    try:
        return float(re.sub("[ ']", "", text).replace(",", "."))
    except ValueError:
        return math.nan


def _seconds(clock: re.Match[str]) -> float:
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def _is_time_unit(unit: str) -> bool:
    return unit.lower() in UNITS or as_rate(unit) is not None


def _as_step(setting: _Setting, axis: str) -> tuple[float, str | None] | None:
    """The unit decides between a rate and a step, since loggers call both a rate."""
    value, word = setting.value, setting.unit.lower().removesuffix("/sample")
    if setting.key == "start" or not 1e-100 < value < 1e100:
        return None
    if not word and setting.key == "step":
        word = "s" if axis.lower() in ("", "time") else axis.lower()
        if word not in UNITS:
            return value, None  # The axis is not a time.
    if rate := as_rate(setting.unit or word or ("Hz" if setting.key == "rate" else "")):
        value, word = 1 / (value * rate[0]), rate[1]
    if unit := UNITS.get(word):
        is_short = SECONDS[unit] < SECONDS["day"]
        return (value * SECONDS[unit], "s") if is_short else (value, unit)
    return (value, None) if not word and setting.key == "symbol" else None
