"""What every format is read into: named columns of numbers, not yet given a role."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import numpy as np

from nhfs_jax.files.errors import InputError, counted, listed, quoted
from nhfs_jax.files.time.calendar import Calendar


@dataclass(eq=False)
class Column:
    name: str
    values: np.ndarray
    """NaN where a cell holds no number. For dates, seconds."""
    unit: str = ""
    calendar: Calendar | None = None
    problem: str = ""
    """Why the column cannot be trusted. It is an error only if the column is used."""
    skipped: str = ""
    """Why the column is of no use at all, as in "holds no data"."""
    part_of: "Column | None" = None
    """The column of dates that this one was merged into."""
    notes: list[str] = field(default_factory=list)
    first_cell: str = ""
    """As written, if the column comes from text."""
    month_labels: Sequence[str] = ()
    """The cells, if they are text like Jan or Q1. `values` then holds the months."""
    retells_dates: bool = False
    """Whether it gives the time of a column of dates again, as a decimal year does."""
    outranks_dates: bool = False
    """Whether it is the time even so, because those dates were only told by their values."""

    def __str__(self) -> str:
        return f"column {quoted(self.name)}" if self.is_named else self.name

    @property
    def is_named(self) -> bool:
        return not re.fullmatch(r"column \d+(?: \+ column \d+)*", self.name)

    @property
    def heading(self) -> str:
        """The name as written, without the number that tells it from its namesakes."""
        return re.sub(r" \(column \d+\)$", "", self.name)

    @property
    def holds_text(self) -> bool:
        return self.skipped.startswith("holds text")

    def is_called(self, names: Container[str]) -> bool:
        """Whether its name, in lower case and without a unit, is one of these."""
        return split_unit(self.name)[0].casefold() in names

    def set_calendar(self, calendar: Calendar) -> None:
        self.calendar, self.unit = calendar, "s"
        self.values, notes = calendar.seconds()
        self.notes += notes

    def require_usable(self) -> None:
        if self.problem or self.skipped:
            raise InputError(self.problem or f"{self} {self.skipped}; fill it or choose another")


@dataclass(frozen=True)
class Statement:
    """Where and how the text around a table states its step."""

    row: int
    start: float = 0.0
    assumes_seconds: bool = False
    problem: str = ""
    """Why the step cannot be trusted. It is an error only if the step is used."""
    rounding: float = 0.0
    """The share by which the step may be off, if a program has printed it to fixed decimals."""


@dataclass(frozen=True)
class Block:
    """Rows under a header of their own, in a file that repeats its header."""

    row: int
    """Where that header begins."""
    first: int
    """The index of the first row of data."""
    start: float
    """The time that the header states for it, or NaN."""
    clock: float
    """The time of day that the header states, in seconds, or NaN."""


@dataclass(eq=False)
class Table:
    columns: list[Column]
    rows: Sequence[int]
    """What to call each row in a message: its line in a text file, counted from 1."""
    notes: list[str] = field(default_factory=list)
    empty_rows: Sequence[int] = ()
    """Rows left out of `rows` although they have a cell, empty, for every column."""
    step: float | None = None
    """The step, if the file states one."""
    time_unit: str | None = None
    may_hold_time: bool = True
    statement: Statement | None = None
    blocks: Sequence[Block] = ()
    """Empty if the header stands only once."""
    matrix: np.ndarray | None = None
    """(columns, rows), if the columns were read as views of one array that may be overwritten."""

    def __post_init__(self) -> None:
        uses = Counter(column.name for column in self.columns)
        for number, column in enumerate(self.columns, 1):
            if uses[column.name] > 1:
                column.name += f" (column {number})"

    def skipped_rows_note(self) -> str:
        count = counted(len(self.empty_rows), "empty row")
        return f"skipped {count}, first at row {self.empty_rows[0]}"

    def find(self, key: str | int) -> Column:
        column = self.columns[find_name([column.name for column in self.columns], key)]
        return column.part_of or column


def find_name(names: Sequence[str], key: str | int) -> int:
    """Locate a name exactly, in any letter case, as a number from 1, or without its unit."""
    text = str(key).strip()
    by_number = [int(text) - 1] if text.isdecimal() and len(text) < 10 else []
    attempts = [
        [k for k, name in enumerate(names) if name == key],
        [k for k in by_number if 0 <= k < len(names)],
        [k for k, name in enumerate(names) if name.casefold() == text.casefold()],
        [k for k, name in enumerate(names) if split_unit(name)[0].casefold() == text.casefold()],
        [k for k, name in enumerate(names) if name.casefold().startswith(f"{text.casefold()} + ")],
    ]
    for matches in attempts:
        if len(matches) == 1:
            return matches[0]
    raise InputError(
        f"{'more than one' if any(attempts) else 'no'} column is called {quoted(text)}; give a "
        f"name or a number from 1: the file has {counted(len(names), 'column')}, {listed(names)}"
    )


def split_unit(name: str) -> tuple[str, str]:
    """Split "Level (m)" into "Level" and "m"."""
    match = re.fullmatch(r"(.*)[(\[（]([^()\[\]]*)[)\]）]", name[:200])
    return (match[1].strip(), match[2].strip()) if match else (name, "")


def words_of(name: str) -> list[str]:
    """Split "elapsedTime_s" into lower-case words."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
