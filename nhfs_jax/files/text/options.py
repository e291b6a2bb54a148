"""What a user can say about a text file where the file itself does not."""

from collections.abc import Sequence
from dataclasses import dataclass

from nhfs_jax.files.errors import InputError, check_choice

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
"""In the order of preference, when several split a file equally well."""


@dataclass(frozen=True)
class TextOptions:
    skip_rows: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    layout: str | None = None

    def __post_init__(self) -> None:
        if self.skip_rows < 0:
            raise InputError(f"--skip-rows must be 0 or more, not {self.skip_rows}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            check_choice("--delimiter, if not one character,", self.delimiter, *DELIMITERS)
        check_choice("--decimal", self.decimal, ".", ",")
        check_choice("--date-order", self.date_order, "dmy", "mdy", "ymd")
        check_choice("--layout", self.layout, "columns", "rows", "wrapped")
