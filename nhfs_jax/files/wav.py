"""WAV files of integer or floating-point samples."""

import struct

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError
from nhfs_jax.files.table import Column, Table

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# A program that writes to a pipe cannot go back to fill in the size, and leaves one of these.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
_MAX_CHUNKS = 10_000


def read_wav(content: bytes) -> Table:
    """Return one column a channel, with integer samples scaled to a full scale of 1."""
    if len(content) >= 12 and content[8:12] != b"WAVE":
        raise InputError("the file is a RIFF container but not WAV audio; convert it to WAV")
    order = ">" if content.startswith(b"RIFX") else "<"
    notes: list[str] = []
    header, data = _format_and_data(memoryview(content), order, notes)
    encoding, channels, rate, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", header)
    if encoding == _EXTENSIBLE and len(header) >= 28:
        (encoding,) = struct.unpack_from(order + "I", header, 24)
    if encoding not in (_PCM, _FLOAT):
        raise InputError(f"the WAV file is compressed (format {encoding}); convert it to PCM")
    width = frame_bytes // max(channels, 1)
    widths = (1, 2, 3, 4, 8) if encoding == _PCM else (4, 8)
    if not rate or width not in widths or width * channels != frame_bytes or bits > 8 * width:
        raise InputError(
            f"the WAV header is damaged ({channels} channels of {bits} bits in {frame_bytes} "
            f"bytes, at {rate} Hz); export the file again"
        )
    if len(data) % frame_bytes:
        raise InputError("the WAV file is cut off inside its last sample; copy or export it again")
    if not data:
        raise InputError("the WAV header declares no samples; export the file again")
    limits.check_limit(len(data) // width, limits.MAX_VALUES, "values")

    if encoding == _FLOAT:
        samples = np.frombuffer(data, f"{order}f{width}")
    else:
        samples = _scaled_integers(data, width, order)
    frames = samples.reshape(-1, channels)
    return Table(
        [Column(f"channel {k + 1}", frames[:, k]) for k in range(channels)],
        range(1, len(frames) + 1),
        notes,
        step=1 / rate,
        time_unit="s",
        may_hold_time=False,
    )


def _format_and_data(
    content: memoryview, order: str, notes: list[str]
) -> tuple[memoryview, memoryview]:
    chunks: dict[bytes, memoryview] = {}
    position = 12
    for _ in range(_MAX_CHUNKS):
        if position + 8 > len(content) or (b"fmt " in chunks and b"data" in chunks):
            break
        name, size = struct.unpack_from(order + "4sI", content, position)
        rest = content[position + 8 :]
        if name == b"data":
            if len(chunks.get(b"ds64", b"")) >= 16:  # RF64 keeps the true size here.
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            elif size in _UNKNOWN_SIZES:
                notes.append("the WAV header gives no length, so the file was read to its end")
                size = len(rest)
            if size > len(rest):
                raise InputError(
                    f"the WAV file is cut off: it holds {len(rest):,} of the {size:,} bytes of "
                    "samples that it declares; copy or export it again"
                )
        chunks[name] = rest[:size]
        position += 8 + size + size % 2
    if len(chunks.get(b"fmt ", b"")) < 16 or b"data" not in chunks:
        raise InputError(
            "the WAV file is cut off or damaged in its header; copy or export it again"
        )
    return chunks[b"fmt "], chunks[b"data"]


def _scaled_integers(data: memoryview, width: int, order: str) -> np.ndarray:
    if width == 1:  # The only width that is unsigned.
        return np.frombuffer(data, np.uint8) / np.float32(128) - 1
    if width == 3:  # NumPy has no such integer, so add a least significant byte.
        padding = (1, 0) if order == "<" else (0, 1)
        padded = np.pad(np.frombuffer(data, np.uint8).reshape(-1, 3), ((0, 0), padding))
        return padded.view(f"{order}i4") / 2.0**31
    return np.frombuffer(data, f"{order}i{width}") / 2.0 ** (8 * width - 1)
