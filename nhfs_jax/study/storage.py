"""The file format of studies, sweeps and their checkpoints: JSON with a version and a checksum."""

import hashlib
import json
import math
import os
from typing import Any

import numpy as np

from ..files import InputError, csv_bytes

# A study of version 4 lacks the counts of three doubts, of version 3 five, and of version 2 all.
# Version 1 also lacks decays, complex signals and channels.
VERSIONS = {"study": 5, "sweep": 1}
_MAX_BYTES = 2**28  # of a pipe or a device


def encode(fields: dict[str, Any], kind: str = "study") -> bytes:
    content = _plain(fields)
    header = {"format": f"nhfs-jax {kind}", "version": VERSIONS[kind], "sha256": _checksum(content)}
    return json.dumps({**header, kind: content}, allow_nan=False).encode() + b"\n"


def as_csv(table: dict[str, np.ndarray]) -> bytes:
    return csv_bytes(list(table), zip(*(x.tolist() for x in table.values()), strict=True))


def read(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        return file.read(max(_MAX_BYTES, os.fstat(file.fileno()).st_size))


def decode(content: bytes, name: str, kind: str = "study") -> dict[str, Any]:
    """The fields that `encode` was given, with lists for arrays. `name` starts each message."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != f"nhfs-jax {kind}":
        raise InputError(f"{name} is damaged, or is not a saved {kind}")
    version, newest = document.get("version"), VERSIONS[kind]
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{name} has format version {version}, but this release reads up to version "
            f"{newest}: upgrade nhfs-jax"
        )
    if version not in range(1, newest + 1) or document.get("sha256") != _checksum(
        document.get(kind)
    ):
        raise InputError(f"{name} is damaged: its checksum or its version is wrong")
    return document[kind]


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """JSON has no infinity or NaN; NumPy reads them back from text."""
    match value:
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case dict():
            return {name: _plain(x) for name, x in value.items()}
        case list():
            return [_plain(x) for x in value]
        case float() if not math.isfinite(value):
            return str(value)
    return value
