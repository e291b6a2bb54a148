"""From bytes to the numbered lines of a text."""

import codecs
import re
from itertools import accumulate

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*" *(?:$|[,;\t|])')
_MAX_LINES_IN_CELL = 20
_MAX_TOP_CHARACTERS = 30_000


def read_lines(content: bytes, encoding: str | None, notes: list[str]) -> list[str]:
    limits.check_limit(len(content), limits.MAX_TEXT_BYTES, "bytes of text", "save it as .npy")
    # Old programs end a file with Ctrl-Z, and joined files keep a byte-order mark each.
    text = _decode(content, encoding, notes).replace("\ufeff", "").rstrip("\x1a\0")
    start = text[:4096]
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise InputError("the file is not text, nor in a known binary format; export it as CSV")
    text = re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text
    limits.check_limit(text.count("\n"), limits.MAX_TEXT_CELLS, "lines", "save the data as .npy")
    return text.split("\n")


def join_quoted_lines(lines: list[str], first_row: int, notes: list[str]) -> list[int]:
    """Rejoin in place the rows that a line break in a quoted cell split; return the row numbers.

    A quote that is not closed soon stays on its line, where it cannot swallow the rows below.
    """
    odd = [k for k, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    absorbed: set[int] = set()
    for k, end in zip(odd, odd[1:], strict=False):
        if (
            k not in absorbed
            and end - k < _MAX_LINES_IN_CELL
            and _OPEN_QUOTE.search(lines[k])
            and _CLOSING_QUOTE.match(lines[end])
        ):
            if not absorbed:
                notes.append(f"a quoted cell runs from row {first_row + k} to {first_row + end}")
            lines[k] = " ".join(lines[k : end + 1])
            absorbed.update(range(k + 1, end + 1))
    kept = [k for k in range(len(lines)) if k not in absorbed]
    if absorbed:
        lines[:] = [lines[k] for k in kept]
    return [first_row + k for k in kept]


def count_top_lines(lines: list[str]) -> int:
    """How many of the lines are worth searching for settings: fewer of long ones."""
    lengths = accumulate(map(len, lines))
    return sum(length <= _MAX_TOP_CHARACTERS for length in lengths) or 1


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _wide_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"'{encoding}' is not a text encoding; try utf-8 or cp1252") from error
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"the file is cut off or is not {encoding} ({error}); name its encoding with "
                "--encoding"
            ) from error
    # Legacy code pages agree on digits and separators, so a wrong guess can only garble names.
    notes.append(
        "the file is not UTF-8 and was read as cp1252; if names look wrong, give --encoding"
    )
    return content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES_AS_CP1252)


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or UTF-16 by a zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
