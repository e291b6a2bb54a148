"""Find what separates the cells: the delimiter under which most digits belong to values."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, quoted
from nhfs_jax.files.text.fixed_width import cut, find_edges, is_data
from nhfs_jax.files.text.numbers import fits
from nhfs_jax.files.text.options import DELIMITERS, TextOptions
from nhfs_jax.files.text.spelling import MONTHS, Kind, kinds_of, plain, shapes_of

VALUE_KINDS = (Kind.NUMBER, Kind.QUANTITY, Kind.DATE)
SPREADSHEET_ERROR = re.compile(r"#(?:N/?A\b|NV\b|[A-Z/0]+[!?])")
COMMENT = re.compile(rf"\s*(?:(?!{SPREADSHEET_ERROR.pattern})#|%+|//|```|!(?= ))")
_SAMPLE_CHARACTERS = 100_000
_MONTH = "|".join(MONTHS)
# Where spaces separate the cells, these still belong to one.
_SPACED_CELL = re.compile(
    rf'"([^"]*)"|((?:\d\d? +(?:{_MONTH})\.?|(?:{_MONTH})\.? +\d\d?,?) +\d{{4}}\b'
    r"|[\d:.]+ [ap]m\b|[^ \t]+ [+-] [^ \t]+[ij]\b|[^ \t]+)",
    re.IGNORECASE,
)
_MAY_HOLD_SPACED_CELL = re.compile(r"[^0-9eE.,:/+\-\t ]")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    kinds: tuple[Kind, ...]
    """What each cell of a typical data row holds."""
    edges: tuple[int, ...] = ()
    """Where the fields begin and end, if spaces alone do not tell."""

    def split(self, line: str) -> list[str]:
        fields = cut(line, self.edges) if self.edges and is_data(line) else None
        return fields or split(line, self.delimiter)

    @property
    def num_values(self) -> int:
        return sum(kind in VALUE_KINDS for kind in self.kinds)

    @property
    def needed(self) -> int:
        """The number of cells up to the last that holds a value."""
        return max(k for k, kind in enumerate(self.kinds) if kind in VALUE_KINDS) + 1


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if _MAY_HOLD_SPACED_CELL.search(line):
            return [inside or bare for inside, bare in _SPACED_CELL.findall(line)]
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"the row {quoted(line)} cannot be split ({error}); remove it") from error


def detect_dialect(lines: list[str], options: TextOptions) -> Dialect:
    filled = [line for line in lines if line.strip() and not COMMENT.match(line)]
    if not filled:
        raise InputError("the file holds no rows of data; check the export and --skip-rows")
    longest = max(filled, key=len)
    limits.check_limit(max(map(longest.count, ",;\t|")), limits.MAX_COLUMNS, "columns")
    limits.check_limit(len(longest), 64 * limits.MAX_COLUMNS, "characters in a line")
    count = min(max(_SAMPLE_CHARACTERS // len(longest), 3), 300)
    # An odd stride, so that rows of two alternating sorts are both seen.
    sample = filled[:: -(len(filled) // count | 1)]

    if options.delimiter:
        candidates = [DELIMITERS.get(options.delimiter, options.delimiter)]
    elif declared := re.fullmatch(r'"?sep=(.)"?\W*', filled[0], re.IGNORECASE):
        candidates = [declared[1]]
    elif _is_one_column_with_commas(filled, options.decimal):
        candidates = [";"]
    else:
        candidates = [d for d in DELIMITERS.values() if d == " " or _splits_most(sample, d)]
    digits, dialect = max((_try(sample, Dialect(d, ())) for d in candidates), key=lambda x: x[0])
    if dialect.delimiter == " " and (edges := find_edges(filled)):
        fixed = _try(sample, Dialect(" ", (), edges))
        digits, dialect = fixed if fixed[0] >= digits else (digits, dialect)
    if not digits:
        raise InputError(
            f"the file holds no rows of numbers (its last row is {quoted(filled[-1])}); check the "
            "export, or name the separator with --delimiter"
        )
    return dialect


def _splits_most(sample: list[str], delimiter: str) -> bool:
    """Whether the delimiter is in the rows of numbers, rather than only in the prose above."""
    digits = [(sum(map(str.isdigit, line)), delimiter in line) for line in sample]
    return 2 * sum(count for count, found in digits if found) > sum(count for count, _ in digits)


def _try(sample: list[str], dialect: Dialect) -> tuple[int, Dialect]:
    """Return the number of digits that rows of one width hold in values, and their kinds.

    The `sample` runs from the last row upwards.
    """
    counted = []
    for line in sample:
        cells = dialect.split(line)
        kinds = kinds_of(cells)
        values = "".join(c for c, kind in zip(cells, kinds, strict=True) if kind in VALUE_KINDS)
        if values:
            counted.append((kinds, sum(map(str.isdigit, values))))
    if not counted:
        return 0, dialect
    rows = [kinds for kinds, _ in counted]
    # Rows that begin with a word are settings, if the last row and a fair share of all do not.
    bare = [row for row in counted if row[0][0] is not Kind.TEXT]
    has_settings = rows[0][0] is not Kind.TEXT and 10 * len(bare) > len(rows)
    digits: Counter[int] = Counter()
    for kinds, count in bare if has_settings else counted:
        digits[len(kinds)] += count
    width, count = digits.most_common(1)[0]
    limits.check_limit(width, limits.MAX_COLUMNS, "columns")
    # What only the settings fill is no column of values.
    filled = {k for kinds, _ in bare for k, kind in enumerate(kinds) if kind is not Kind.MISSING}
    typical = []
    for k, column in enumerate(zip(*(kinds for kinds in rows if len(kinds) == width), strict=True)):
        present = Counter(kind for kind in column if kind is not Kind.MISSING)
        is_empty = not present or (has_settings and k > 0 and k not in filled)
        typical.append(Kind.MISSING if is_empty else present.most_common(1)[0][0])
    return count, replace(dialect, kinds=tuple(typical))


def _is_one_column_with_commas(lines: list[str], decimal: str | None) -> bool:
    """Tell whether rows like 12,5 or 1,234.5 hold one number or two."""
    kinds = kinds_of(lines[:1000])
    first = kinds.index(Kind.NUMBER) if Kind.NUMBER in kinds else None
    if first is None or (first and len(split(lines[first - 1], ",")) > 1):
        return False
    rows = [row for row in plain(lines[first : first + 1000]) if re.search(r"\d", row)]
    shapes = set(shapes_of(rows))
    marks = [mark for mark in ".," if all(fits(shape, mark) for shape in shapes)]
    if not marks or not any("," in row for row in rows) or re.search(r"[^-+\d.,e]", "".join(rows)):
        return False
    if decimal == ",":
        return True
    # Before the comma stands either a time or a whole part; only the time never turns or repeats.
    fronts = [row.partition(",")[0] for row in rows]
    times = [float(front) for front in fronts if re.fullmatch(r"-?\d+\.?\d*", front)]
    if sorted(set(times)) in (times, times[::-1]) and len(times) == len(rows):
        return not all("," in row for row in rows)
    if decimal == ".":
        return bool(first) and "." in marks
    # A header names one column. No separator has a signed zero before it or leading zeros after.
    if first or any(re.search(r"^-0,|,0\d", row) for row in rows):
        return True
    raise InputError(
        f"rows like {quoted(next(row for row in rows if ',' in row))} may hold one number or two; "
        "give --decimal , for one number or --delimiter , for two"
    )
