"""Find the table among the lines, below any title and above any totals, and cut it into cells."""

import re
from dataclasses import dataclass

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, counted, quoted
from nhfs_jax.files.text.delimiter import COMMENT, SPREADSHEET_ERROR, VALUE_KINDS, Dialect
from nhfs_jax.files.text.lines import count_top_lines
from nhfs_jax.files.text.settings import states_step
from nhfs_jax.files.text.spelling import Kind, kinds_of

_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|min(?:imum)?"
    r"|max(?:imum)?|std|stdev|count|end(?: of \w+)?|eof)\W*",
    re.IGNORECASE,
)
_DECIMAL_AMID_TEXT = re.compile(r"(?<![\w.])\d+[.,]\d")
_SETTING = re.compile(r"[^\d,;\t]*[^\W\d]{2}[^\d,;\t]*[,;\t]")
_BLANKS = ' \t\0"\xa0\x0c'
_MAX_LINES_AROUND = 10_000
_MAX_LINES_OF_SETTINGS = 200
_MAX_ROWS_IN_PREAMBLE = 10
_MONTHS = 12


@dataclass(frozen=True)
class Cells:
    columns: list[list[str]]
    rows: list[int]
    empty_rows: list[int]


def find_start(lines: list[str], dialect: Dialect) -> int:
    """Return the first line of data: the first clean one, or a flawed one just above it."""
    nearby = enumerate(lines[:_MAX_LINES_AROUND])
    start = next((k for k, line in nearby if _is_clean(line, dialect)), None)
    if start is None:
        raise InputError("no row of data was found near the top; pass the text with --skip-rows")
    floor = _below_settings(lines, start, dialect)
    start = next(k for k in range(max(start, floor), len(lines)) if _is_clean(lines[k], dialect))
    # A flawed row must be reported, not mistaken for a header and dropped.
    for k in reversed(range(floor, start)):
        if not _is_row(lines[k], dialect):
            continue
        if not _is_flawed_data(lines[k], lines[k - 1] if k else "", dialect):
            break
        start = k
    cells = [cell.strip() for cell in dialect.split(lines[start])]
    numbered_by_pandas = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
    # With no index below it, the row is data that begin after an empty column.
    below = "".join(lines[start + 1 : start + 2])
    return start + (numbered_by_pandas and bool("".join(dialect.split(below)[:1]).strip()))


def _below_settings(lines: list[str], first: int, dialect: Dialect) -> int:
    """Return the line after any settings that, from line `first` on, only look like data."""
    stop = first + count_top_lines(lines[first : first + _MAX_LINES_OF_SETTINGS])
    near = [k for k in range(first, stop) if _is_row(lines[k], dialect)]
    clean = [k for k in near if _is_clean(lines[k], dialect)]
    labels = {k: "".join(dialect.split(lines[k])[:1]).strip() for k in near}

    # Rows that begin with a label, above rows that begin with an empty cell.
    unlabelled = next((k for k in clean if not labels[k]), first)
    above = [k for k in near if k < unlabelled]
    is_labelled = above and dialect.kinds[0] not in VALUE_KINDS and not labels[clean[-1]]
    if is_labelled and any(k not in clean or states_step(lines[k]) for k in above):
        return max(k for k in above if k in clean) + 1

    # A short table of settings, above a longer one with other names.
    known = {cell.strip() for line in lines[:first] for cell in dialect.split(line)[:1]}
    for k in reversed([k for k in near if k not in clean]):
        count = sum(j < k for j in clean)
        is_short = count <= min(_MAX_ROWS_IN_PREAMBLE, (len(clean) - count) / 3)
        if is_short and first and _is_names(lines[k], dialect) and labels[k] not in known:
            return k
    return 0


def _is_names(line: str, dialect: Dialect) -> bool:
    """Whether a line has a different word over each column of values, and is wider than one."""
    cells = _value_cells(line, dialect)
    words = {cell for cell, kind, _ in cells if kind is Kind.TEXT}
    is_whole = len(words) == dialect.num_values
    return is_whole and len(dialect.kinds) > 1 and not any(map(SPREADSHEET_ERROR.match, words))


def find_end(
    lines: list[str], rows: list[int], start: int, dialect: Dialect, notes: list[str]
) -> int:
    """Return the line after the data, leaving out totals and closing remarks."""
    end = _above_settings(lines, start, dialect)
    footer = end + 1 if end < len(lines) else None
    for k in range(end - 1, max(start, len(lines) - _MAX_LINES_AROUND), -1):
        if _is_row(lines[k], dialect):
            if not _is_footer(lines[k], dialect):
                break
            footer = k
        end = k
    if footer is not None:
        notes.append(
            f"the text below the table, from row {rows[footer]} "
            f"({quoted(lines[footer].strip())}), was skipped"
        )
    return end


def _above_settings(lines: list[str], start: int, dialect: Dialect) -> int:
    """Return the blank line that sets labelled lines apart from the data above, or else the end."""
    end = len(lines)
    for k in reversed(range(max(start + 2, end - _MAX_LINES_OF_SETTINGS), end)):
        if _is_blank(lines[k], dialect):
            continue
        is_labelled = kinds_of(dialect.split(lines[k])[:1]) == [Kind.TEXT]
        if dialect.kinds[0] not in VALUE_KINDS or not is_labelled:
            is_double_spaced = _is_blank(lines[k - 1], dialect)
            is_apart = end < len(lines) and _is_blank(lines[k + 1], dialect)
            return end if is_apart and not is_double_spaced else len(lines)
        end = k - 1
    return len(lines)


def cut_into_cells(
    lines: list[str],
    rows: list[int],
    dialect: Dialect,
    num_names: int,
    layout: str | None,
    notes: list[str],
) -> Cells:
    usual, delimiter = len(dialect.kinds), dialect.delimiter
    width = max(usual, num_names)
    limits.check_limit(len(lines) * width, limits.MAX_TEXT_CELLS, "cells", "save the data as .npy")
    needed, blanks = dialect.needed, _BLANKS + delimiter
    flat: list[str] = []
    empty: list[int] = []
    blank: list[int] = []
    kept: list[int] = []
    comments, short = [], []
    for row, line in zip(rows, lines, strict=True):
        # CSV writers quote a lone empty cell to tell it from an empty row.
        if not line.strip(blanks) and not (width == 1 and line.strip() == '""'):
            is_row_of_cells = width == 1 or (delimiter != " " and delimiter in line)
            (empty if is_row_of_cells else blank).append(row)
            continue
        if not line[0].isdigit() and COMMENT.match(line):
            comments.append(row)
            continue
        cells = dialect.split(line)
        if len(cells) != width:
            # Spaces do not show which cell is absent.
            ends_series = row == rows[-1] and len(cells) < width
            is_placed = delimiter != " " or (ends_series and layout == "wrapped")
            if not is_placed or "".join(cells[width:]).strip():
                way_out = "" if kept else f", or give --skip-rows {row} if it is no data"
                if ends_series and (not num_names or width > _MONTHS):
                    way_out = ", or give --layout wrapped if the rows hold one series"
                raise InputError(
                    f"row {row} ({quoted(line.strip())}) has {counted(len(cells), 'cell')} where "
                    f"the others have {usual}; correct it, writing NA for a missing value{way_out}"
                )
            if len(cells) < needed:
                short.append(row)
            cells = (cells + [""] * width)[:width]
        flat += cells
        kept.append(row)
    if not kept:
        raise InputError("the file holds no rows of data; check the export and --skip-rows")
    if len(empty) >= len(kept) - 1 and kept == list(range(kept[0], kept[-1] + 1, 2)):
        empty, blank = [], []  # Double spacing.
    if dialect.edges:
        notes.append("the rows were cut into fields of fixed width, as some touch or are blank")
    for found, what in [
        (blank, "skipped {}"),
        (comments, "skipped {} of comment"),
        (short, "took the absent cells of {} as missing"),
    ]:
        if found:
            count = counted(len(found), "empty row" if found is blank else "row")
            notes.append(f"{what.format(count)}, first at row {found[0]}")
    return Cells([flat[k::width] for k in range(width)], kept, empty)


def _is_blank(line: str, dialect: Dialect) -> bool:
    return not line.strip(_BLANKS + dialect.delimiter)


def _is_row(line: str, dialect: Dialect) -> bool:
    return not (_is_blank(line, dialect) or COMMENT.match(line))


def _value_cells(line: str, dialect: Dialect) -> list[tuple[str, Kind, Kind]]:
    """Return the cells in the columns of values, with the kinds found and expected."""
    cells = dialect.split(line)
    found = zip(cells, kinds_of(cells), dialect.kinds, strict=False)
    return [(cell, kind, expected) for cell, kind, expected in found if expected in VALUE_KINDS]


def _is_clean(line: str, dialect: Dialect) -> bool:
    cells = _value_cells(line, dialect)
    return (
        not COMMENT.match(line)
        and len(cells) == dialect.num_values
        and (dialect.delimiter != " " or len(dialect.split(line)) == len(dialect.kinds))
        and all(kind in (expected, Kind.MISSING) for _, kind, expected in cells)
        and any(kind is expected for _, kind, expected in cells)
    )


def _is_flawed_data(line: str, above: str, dialect: Dialect) -> bool:
    cells = _value_cells(line, dialect)
    if not cells or states_step(line) or (len(dialect.kinds) == 1 and _SETTING.match(line)):
        return False
    if all(kind is Kind.MISSING for _, kind, _ in cells):
        return any(cell.strip() for cell, _, _ in cells)
    has_value = any(kind is expected for _, kind, expected in cells)
    label, kind, expected = cells[0]
    if kind in (expected, Kind.MISSING):
        return has_value
    if SPREADSHEET_ERROR.match(label) or (has_value and _DECIMAL_AMID_TEXT.search(label)):
        return True
    # It begins with text, as "Rate,1000" and "time,1,2" do. Right below a header it is data.
    if len(dialect.kinds) == 1 and len(line.split()) == 2:
        label = line
    names = _value_cells(above, dialect)
    below_header = len(names) == len(cells) and all(k is not e for _, k, e in names)
    return (
        below_header
        and all(name.strip() for name, _, _ in names)
        and not re.search("[:=]", label if expected is not Kind.DATE else label[-1:])
        and (has_value or _DECIMAL_AMID_TEXT.search(label) is not None)
    )


def _is_footer(line: str, dialect: Dialect) -> bool:
    """Whether a line is a summary or prose. A row with a mistyped value is neither."""
    filled = [cell.strip() for cell in dialect.split(line) if cell.strip()]
    matches = [kind is expected for _, kind, expected in _value_cells(line, dialect)]
    if not filled or (matches and all(matches) and _is_clean(line, dialect)):
        return False
    if _SUMMARY.fullmatch(filled[0]):
        return True
    begins_with_word = kinds_of(filled[:1]) == [Kind.TEXT] and not filled[0][0].isdigit()
    return begins_with_word and len(filled) != len(dialect.kinds) > 1 and not any(matches)
