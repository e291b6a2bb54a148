"""Take the names and units of the columns from the lines above the data."""

import re
from collections.abc import Sequence

from nhfs_jax.files.errors import InputError
from nhfs_jax.files.table import split_unit
from nhfs_jax.files.text.delimiter import COMMENT, VALUE_KINDS, Dialect, split
from nhfs_jax.files.text.settings import states_step
from nhfs_jax.files.text.spelling import Kind, kinds_of

_RULE = re.compile(r"[-=_:|+,;\s\"]*|sep=.\W*|\s*```.*|(?:\d+[sdn]\t)+\d+[sdn]\s*")
"""A line that says nothing of the columns but where they are, or how wide."""
_BANNER = re.compile(r"\W*\*{3}.*\*{3}\W*")
_LABELLED = re.compile(r"([^:=(\[]*[^\W\d][^:=(\[]*?)(?::[\s,;]| *=|\s:)")
_LISTS_NAMES = re.compile(r"col(?:umn)?s?\b|field|name|data|variable|format|header|legend|channel")
_NAMES_FOLLOW = re.compile(r"\W*(?:headers?|columns|fields|names)\W*", re.IGNORECASE)
_PROSE = {"the", "of", "from", "by", "and", "with", "for", "is", "are", "this", "was", "were"}
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-1%]|°.*|deg.*|\w+/\w+|[-/: ymdhs]{6,}|units?|a\.?u\.?"
    r"|[kcmuµμn]?(?:s|m|v|a|w|g|hz|pa|bar)|hpa|[kcfnh]|db|ft|in|psi|ppm|rpm|rad|utc|gmt|ts|rn"
    r"|(?:sec|second|min|minute|hr|hour|day|volt|amp|ampere|met(?:er|re)|count|sequence)s?"
    r"|yr|mo|dy|mn|nmi|ppb|mb|knots?|kts?",
    re.IGNORECASE,
)
_MAX_HEADER_ROWS = 4


def read_header(
    lines: list[str], rows: list[int], dialect: Dialect, notes: list[str]
) -> tuple[list[str], list[str]]:
    """Return names and units, empty where unknown, from the lines that precede the data."""
    filled = [k for k, line in enumerate(lines) if not _RULE.fullmatch(line)]
    needed = dialect.needed
    candidates: list[tuple[int, list[str]]] = []
    for k in reversed(filled[-_MAX_HEADER_ROWS - 4 :]):
        if _BANNER.fullmatch(lines[k]):
            break
        cells = _header_cells(lines[k], dialect)
        is_wide = len(cells) >= needed
        if is_wide and len(candidates) < _MAX_HEADER_ROWS and not _is_setting(cells, dialect):
            candidates.append((k, cells))
        elif candidates or not (COMMENT.match(lines[k]) or _are_some_units(lines[k], dialect)):
            if not candidates and dialect.delimiter != " ":
                _refuse_short_header(cells, needed, rows[k])
            break

    names: list[str] = []
    units: list[str] = []
    used = []
    for turn, (k, cells) in enumerate(candidates, 1):
        used.append(k)
        if not _describes(cells[:needed], *(above[:needed] for _, above in candidates[turn:])):
            names = cells
            break
        units = cells
    if skipped := [rows[k] for k in filled if k not in used]:
        span = f"row {skipped[0]}" if len(skipped) == 1 else f"rows {skipped[0]} to {skipped[-1]}"
        notes.append(f"the text above the table ({span}) was skipped")
    units = [split_unit(unit)[1] or unit for unit in units]
    return names, units


def _header_cells(line: str, dialect: Dialect) -> list[str]:
    """Split a line into one cell a column; return none if spaces leave that in doubt."""
    if marker := COMMENT.match(line):
        line = line[marker.end() :] if line[marker.end() :][:1] != dialect.delimiter else line
        line = line.lstrip("# ") if dialect.delimiter == " " else line
    width = len(dialect.kinds)
    if dialect.delimiter != " ":
        cells = [cell.strip() for cell in split(line, dialect.delimiter)]
        if len(cells) == width + 1 and cells[-1] and _NAMES_FOLLOW.fullmatch(cells[0]):
            del cells[0]
        if states_step(line if marker else " ".join(cells[:2])):
            return []
        is_remark = _is_remark(cells[0] + " ") and not all(map(_LABELLED.match, cells))
        is_certain = marker or width == 1 or re.search(r"[:=](?:$| *[-+]?\d)", cells[0])
        return [] if is_remark and is_certain else cells
    line = line.removeprefix("; ").removesuffix(" |")
    words = split(line, " ")
    if _is_remark(line) or states_step(line):
        return []
    if len(words) == width - 1 and dialect.kinds.count(Kind.DATE) == 2:
        words.insert(dialect.kinds.index(Kind.DATE) + 1, "")  # One name spans a date and its time.
    attempts = (
        words[1:] if words and words[0].endswith(":") else words,
        re.split(r"\s{2,}|\t", line.strip()),
        re.split(r"\s+(?![\s(\[])", line.strip()),
        [line.strip()],
        words,
    )
    fitting = (cells for cells in attempts if len(cells) == width)
    return next((cells for cells in fitting if not (marker and _PROSE.intersection(cells))), [])


def _is_remark(text: str) -> bool:
    """Whether it is like "Site: A", and not like "Columns: t y" or "Run 7: time level"."""
    labelled = _LABELLED.match(text)
    if not labelled or _LISTS_NAMES.search(labelled[1].lower()):
        return False
    return not re.match(r"\s*(?:t|x|time)\b.", text[labelled.end() :], re.IGNORECASE)


def _is_setting(cells: list[str], dialect: Dialect) -> bool:
    """Whether a row is like "Points,400", with one value or one for each channel."""
    filled = [cell for cell in cells if cell]
    has_labels = dialect.kinds[0] not in VALUE_KINDS
    values = kinds_of(filled[1:] or filled)
    return bool(cells[0]) and (len(filled) <= 2 or has_labels) and {*values} <= {*VALUE_KINDS}


def _describes(cells: list[str], above: Sequence[str] = (), *further: list[str]) -> bool:
    """Whether a row gives units or the like for the names in the rows above it."""
    filled, names = [cell for cell in cells if cell], {cell for cell in above if cell}
    if not names:
        return False
    repeats = len(set(filled)) < min(len(names), len(filled))
    is_sparse = 2 * len(filled) < sum(map(bool, above))
    follows_units = further and not cells[0] and all(above) and _are_units(above)
    return bool(repeats or is_sparse or follows_units or _are_units(filled))


def _are_units(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def _are_some_units(line: str, dialect: Dialect) -> bool:
    """Whether it has units for only some columns, so that spaces do not tell for which."""
    words = line.split()
    return dialect.delimiter == " " and len(words) < len(dialect.kinds) and _are_units(words)


def _refuse_short_header(cells: list[str], needed: int, row: int) -> None:
    """Rows wider than their header often mean that decimal commas have split the numbers."""
    if 1 < len(cells) < needed and not any(kind in VALUE_KINDS for kind in kinds_of(cells)):
        raise InputError(
            f"row {row} names {len(cells)} columns but the rows below it have {needed}; name them "
            f"all, quote any number that holds a comma, or give --skip-rows {row}"
        )
