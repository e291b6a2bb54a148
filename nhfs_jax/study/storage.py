"""The file format of studies and checkpoints: JSON with a version and a checksum."""

import hashlib
import json
import math
import os
from typing import Any

import numpy as np

from ..files import InputError

# Version 4 lacks the counts of three doubts, version 3 of five and version 2 of all. Version 1 also
# lacks decays, complex signals and channels.
FORMAT, VERSION = "nhfs-jax study", 5
_MAX_BYTES = 2**28


def encode(fields: dict[str, Any]) -> bytes:
    content = _plain(fields)
    header = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content)}
    return json.dumps({**header, "study": content}, allow_nan=False).encode() + b"\n"


def read(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        return file.read(_MAX_BYTES)


def decode(content: bytes, name: str) -> dict[str, Any]:
    """The fields that `encode` was given, with lists for arrays. `name` starts each message."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name} is damaged, or is not a saved study")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name} has format version {version}, but this release reads up to version "
            f"{VERSION}: upgrade nhfs-jax"
        )
    if version not in range(1, VERSION + 1) or document.get("sha256") != _checksum(
        document.get("study")
    ):
        raise InputError(f"{name} is damaged: its checksum or its version is wrong")
    return document["study"]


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
