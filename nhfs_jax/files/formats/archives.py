"""Take a file out of gzip or zip. Its size is checked before its memory is taken."""

import gzip
import io
import re
import shutil
import zipfile
from typing import NamedTuple

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError, listed, quoted
from nhfs_jax.files.formats.guards import refusing_damage
from nhfs_jax.files.formats.signatures import Format, detect_format

_MAX_LAYERS = 4
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\._|(\.DS_Store|Thumbs\.db|desktop\.ini)$)|/$")
_ENCRYPTED = 1  # A bit of a member's flags.
_BLOCK = 2**20
_BZIP2_BLOCK = 256  # zipfile unpacks all the bzip2 that it reads, which can grow a millionfold.


class Unpacked(NamedTuple):
    content: bytes
    format: Format
    notes: list[str]


def unpack(content: bytes) -> Unpacked:
    """Return the file inside any layers of gzip and zip."""
    notes: list[str] = []
    for _ in range(_MAX_LAYERS + 1):
        file_format = detect_format(content)
        if file_format is Format.GZIP:
            content = _gunzip(content)
        elif file_format is Format.ZIP:
            with refusing_damage("zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = members_of(archive)
                if document := _document_format([member.filename for member in members]):
                    return Unpacked(content, document, notes)
                content = _only_member(archive, members, notes)
        else:
            return Unpacked(content, file_format, notes)
        if not content:
            raise InputError("the file is empty once unpacked; export the data again")
    raise InputError(f"the file is packed more than {_MAX_LAYERS} times over; unpack it first")


def members_of(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The files in an archive, without folders and what a desktop adds to them."""
    limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
    members = [member for member in archive.infolist() if not _CLUTTER.search(member.filename)]
    if any(member.flag_bits & _ENCRYPTED for member in members):
        raise InputError("the zip archive is encrypted; unpack it first, with its password")
    return members


def _gunzip(content: bytes) -> bytes:
    """The size that gzip states is that of its last member, modulo 4 GiB, so count instead."""
    with refusing_damage("compressed file"), gzip.open(io.BytesIO(content)) as stream:
        while stream.read(_BLOCK):
            limits.check_unpacked(stream.tell())
        size = stream.tell()
        stream.seek(0)
        return stream.read(size)


def _document_format(names: list[str]) -> Format | None:
    if names and all(name.endswith(".npy") for name in names):
        return Format.NPZ
    if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= {*names}:
        raise InputError("the file is an .xlsb or OpenDocument file; save it as .xlsx or CSV")
    return Format.WORKBOOK if any(re.fullmatch(r"xl/workbook\d*\.xml", x) for x in names) else None


def _only_member(
    archive: zipfile.ZipFile, members: list[zipfile.ZipInfo], notes: list[str]
) -> bytes:
    if not members:
        raise InputError("the zip archive holds no file; export the data again")
    if len(members) > 1:
        raise InputError(
            f"the zip archive holds {len(members):,} files, "
            f"{listed([member.filename for member in members])}; unpack it and name one of them"
        )
    (member,) = members
    notes.append(f"read {quoted(member.filename)} from the zip archive")
    block = _BZIP2_BLOCK if member.compress_type == zipfile.ZIP_BZIP2 else 2**12
    try:
        with archive.open(member) as stream, io.BytesIO() as unpacked:
            stream.MIN_READ_SIZE = block  # type: ignore[attr-defined]
            shutil.copyfileobj(stream, unpacked, block)
            return unpacked.getvalue()
    except NotImplementedError as error:
        raise InputError(
            "the zip archive is packed by a method that Python lacks; unpack it first"
        ) from error
