"""WAV files. SciPy decodes the samples, but takes a cut-off file for a short one."""

import io
import struct

import numpy as np

from nhfs_jax.files import limits
from nhfs_jax.files.errors import InputError
from nhfs_jax.files.formats.guards import damaged
from nhfs_jax.files.table import Column, Table

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_PCM: range(1, 9), _FLOAT: (4, 8)}
# A program that writes to a pipe cannot go back to fill in the size. It leaves a huge one, which
# it may round down to whole frames. No file within our limit can mean it.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
_MAX_CHUNKS = 10_000


def read_wav(content: bytes) -> Table:
    """Return one column a channel, with integer samples scaled to a full scale of 1."""
    from scipy.io import wavfile

    if len(content) >= 12 and content[8:12] != b"WAVE":
        raise InputError("the file is a RIFF container but not WAV audio; convert it to WAV")
    notes: list[str] = []
    rate, samples = wavfile.read(io.BytesIO(_checked_and_plain(content, notes)))
    if samples.dtype.kind == "u":  # Only 8-bit samples are unsigned.
        samples = samples / np.float32(128) - 1
    elif samples.dtype.kind == "i":
        samples = samples / 2.0 ** (8 * samples.itemsize - 1)
    channels = samples.reshape(len(samples), -1).T
    return Table(
        [Column(f"channel {k}", channel) for k, channel in enumerate(channels, 1)],
        range(1, len(samples) + 1),
        notes,
        step=1 / rate,
        time_unit="s",
        may_hold_time=False,
    )


def _checked_and_plain(content: bytes, notes: list[str]) -> bytes:
    """The same samples under the plainest header, since SciPy refuses some harmless flaws."""
    order, magic = (">", b"RIFX") if content.startswith(b"RIFX") else ("<", b"RIFF")
    header, data, size = _format_and_data(memoryview(content), order)
    encoding, channels, rate, _, frame, bits = struct.unpack_from(order + "HHIIHH", header)
    if encoding == _EXTENSIBLE and len(header) >= 28:
        # The tag is one half of a longer field; big-endian writers disagree about which.
        encoding = max(struct.unpack_from(order + "HH", header, 24))
    if encoding not in _WIDTHS:
        raise InputError(f"the WAV file is compressed (format {encoding}); convert it to PCM")
    width = frame // max(channels, 1)
    is_whole = width in _WIDTHS[encoding] and width * channels == frame and bits <= 8 * width
    if not (is_whole and 0 < rate * frame < 2**32):
        raise damaged(
            "WAV header", f"{channels} channels of {bits} bits in {frame} bytes, {rate} Hz"
        )

    if size is None or any(0 <= unknown - size < frame for unknown in _UNKNOWN_SIZES):
        notes.append("the WAV header gives no length, so the file was read to its end")
        is_padded = len(data) % frame == 1 and len(data) % 2 == 0 and data[-1] == 0
        size = len(data) - is_padded
    if size > len(data):
        raise InputError(
            f"the WAV file is cut off: it holds {len(data):,} of the {size:,} bytes of samples "
            "that it declares; copy or export it again"
        )
    if size % frame:
        raise InputError("the WAV file is cut off inside its last sample; copy or export it again")
    if not size:
        raise InputError("the WAV file is cut off or holds no samples; export it again")
    limits.check_limit(size // width, limits.MAX_VALUES, "values")
    fields = (encoding, channels, rate, rate * frame, frame, 8 * width)
    layout = order + "4sI8sIHHIIHH4sI"
    return (
        struct.pack(layout, magic, 36 + size, b"WAVEfmt ", 16, *fields, b"data", size) + data[:size]
    )


def _format_and_data(content: memoryview, order: str) -> tuple[memoryview, memoryview, int | None]:
    """Return the format chunk, all from the first sample on, and the stated size of the data."""
    header = data = content[:0]
    data_size, long_sizes, position = -1, None, 12
    for _ in range(_MAX_CHUNKS):
        if position + 8 > len(content) or (header and data_size >= 0):
            break
        name, size = struct.unpack_from(order + "4sI", content, position)
        rest = content[position + 8 :]
        if name == b"fmt ":
            header = rest[:size]
        elif name == b"ds64" and len(rest[:size]) >= 16:  # RF64 keeps the true sizes here.
            long_sizes = struct.unpack_from("<QQ", rest)
        elif name == b"data":
            file_size, size = long_sizes or (*struct.unpack_from(order + "I", content, 4), size)
            # A recorder that was stopped short leaves the header of an empty file.
            is_unfinished = not size and not position < file_size <= len(content) - 8
            if len(header) >= 16 and (is_unfinished or size == 2**64 - 1):
                return header, rest, None
            data, data_size = rest, size
        position += 8 + size + size % 2
    if len(header) < 16 or data_size < 0:
        raise damaged("WAV file", "its header is incomplete")
    return header, data, data_size
