"""Settings that stand among the rows of data: beside them, or in a header that repeats."""

from itertools import groupby

from nhfs_jax.files.text.delimiter import COMMENT, VALUE_KINDS, Dialect, split
from nhfs_jax.files.text.lines import count_top_lines
from nhfs_jax.files.text.settings import Line
from nhfs_jax.files.text.spelling import Kind, kinds_of

_MAX_ROWS_BESIDE = 100


def take_side_settings(
    lines: list[str], rows: list[int], dialect: Dialect
) -> tuple[list[Line], set[int]]:
    """Blank in place the labels and values beside the first rows; return them and their columns."""
    delimiter = dialect.delimiter
    if delimiter == " ":
        return [], set()
    last = next(line for line in reversed(lines) if _holds_values(line, dialect))
    last_kinds = kinds_of(split(last, delimiter))
    filled = {k for k, cell in enumerate(split(last, delimiter)) if cell.strip()}
    values = [k for k, kind in enumerate(last_kinds) if kind in VALUE_KINDS]
    reach = count_top_lines(lines[:_MAX_ROWS_BESIDE])
    top = [
        (k, cells, kinds_of(cells))
        for k, line in enumerate(lines[:reach])
        if len(cells := split(line, delimiter)) > max(values) and not COMMENT.match(line)
        if any(cell.strip() for j, cell in enumerate(cells) if j not in filled)
    ]
    data = [
        (cells, kinds) for _, cells, kinds in top if all(kinds[j] in VALUE_KINDS for j in values)
    ]
    width = max((len(cells) for cells, _ in data), default=0)
    runs = [list(run) for full, run in groupby(range(width), filled.__contains__) if not full]
    side = {k for run in runs for k in _labels_and_values(run, data)}
    below = (split(line, delimiter) for line in lines[reach:] if not COMMENT.match(line))
    if not side or any(cells[k].strip() for cells in below for k in side if k < len(cells)):
        return [], set()

    settings, used = [], set()
    for k, cells, _ in top:
        settings.append((rows[k], "\t".join(c for j, c in enumerate(cells) if j in side)))
        used |= {j for j, cell in enumerate(cells) if j in side and cell.strip()}
        kept = ("" if j in side else cell.replace('"', '""') for j, cell in enumerate(cells))
        lines[k] = delimiter.join(f'"{cell}"' if cell else "" for cell in kept)
    return settings, used


def _holds_values(line: str, dialect: Dialect) -> bool:
    kinds = kinds_of(split(line, dialect.delimiter))
    pairs = zip(kinds, dialect.kinds, strict=False)
    return not COMMENT.match(line) and any(a in VALUE_KINDS and b in VALUE_KINDS for a, b in pairs)


def _labels_and_values(run: list[int], data: list[tuple[list[str], list[Kind]]]) -> list[int]:
    """Of columns that end empty, those from the first that holds distinct labels of values."""
    for label in run:
        rest = range(label, run[-1] + 1)
        found = [
            (cells[label : rest.stop], kinds[label])
            for cells, kinds in data
            if "".join(cells[label : rest.stop]).strip()
        ]
        labels = [cells[0].strip() for cells, kind in found if kind is Kind.TEXT]
        has_values = any("".join(cells[1:]).strip() for cells, _ in found)
        if has_values and len(set(labels)) == len(labels) > 0.75 * len(found):
            return list(rest)
    return []


def take_repeated_headers(
    lines: list[str], rows: list[int], header: list[str], dialect: Dialect
) -> tuple[list[str], list[int], list[list[Line]]]:
    """Return the lines and rows of data alone, and each repetition of the header among them."""
    blanks = ' \t"' + dialect.delimiter
    header = [line for line in header if line.strip(blanks) and not COMMENT.match(line)]
    # The settings may change from block to block, but not the names of the columns.
    labels = {_label(line, dialect) for line in header[:-1]} - {
        _label("".join(header[-1:]), dialect)
    }
    labels = {label for label in labels if kinds_of([label]) == [Kind.TEXT]}
    whole = set(header)
    found = {
        k
        for k, line in enumerate(lines if header else ())
        if line in whole or (labels and not line[:1].isdigit() and _label(line, dialect) in labels)
    }
    if not any(lines[k] == header[-1] for k in found) and dialect.kinds[0] is Kind.TEXT:
        found = set()  # The labels are those of rows of data.
    if not found:
        return lines, rows, []

    kept: list[int] = []
    repeats = []
    for is_data, run in groupby(
        range(len(lines)), lambda k: k not in found and bool(lines[k].strip(blanks))
    ):
        members = list(run)
        if is_data or found.isdisjoint(members):
            kept += members
        else:
            repeats.append([(rows[k], lines[k]) for k in members if k in found])
    return [lines[k] for k in kept], [rows[k] for k in kept], repeats


def _label(line: str, dialect: Dialect) -> str:
    """What a line begins with, up to its first value."""
    first = next(iter(split(line, dialect.delimiter)), "")
    return first.partition("=")[0].partition(": ")[0].strip()
