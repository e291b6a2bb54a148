import io
import pickle
import struct
import zipfile

import numpy as np
import pytest
from scipy.io import wavfile

from nhfs_jax.files import InputError, limits

FRAMES = np.array([[0.5, -1], [-0.25, 0], [0, 0.75]])
SIGNALS = np.cos(np.outer([1.0, 2.0], np.arange(20)))


def wav(dtype, scale=1, shift=0):
    buffer = io.BytesIO()
    wavfile.write(buffer, 8000, (FRAMES * scale + shift).astype(dtype))
    return buffer.getvalue()


def extensible_24_bit_wav(encoding=1):
    data = b"".join(int(x * 2**23).to_bytes(3, "little", signed=True) for x in FRAMES.flat)
    header = struct.pack("<HHIIHHHHII12x", 0xFFFE, 2, 8000, 48000, 6, 24, 22, 24, 3, encoding)
    chunks = b"WAVE"
    for name, body in ((b"LIST", b"odd"), (b"fmt ", header), (b"data", data)):
        chunks += name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)
    return b"RIFF" + struct.pack("<I", len(chunks)) + chunks


def integer_wav(width, bits, size=None, byte_rate=None, frames=FRAMES):
    channels, scale = frames.shape[1], 2 ** (8 * width - 1)
    data = b"".join(int(x * scale).to_bytes(width, "little", signed=True) for x in frames.flat)
    size, frame = len(data) if size is None else size, channels * width
    fields = (1, channels, 8000, byte_rate or 8000 * frame, frame, bits)
    header = struct.pack(
        "<4sI8sIHHIIHH4sI", b"RIFF", 36 + size, b"WAVEfmt ", 16, *fields, b"data", size
    )
    return header + data + bytes(len(data) % 2)


def big_endian_wav():
    header = struct.pack(
        ">4sI4s4sIHHIIHH", b"RIFX", 48, b"WAVE", b"fmt ", 16, 1, 2, 8000, 32000, 4, 16
    )
    return header + struct.pack(">4sI", b"data", 12) + (FRAMES * 2**15).astype(">i2").tobytes()


def rf64_wav():
    plain, unknown = wav("i2", 2**15), b"\xff" * 4
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, 92, 12, 3, 0)
    return (
        b"RF64"
        + unknown
        + b"WAVE"
        + sizes
        + plain[12:40]
        + unknown
        + plain[44:]
        + b"LIST"
        + bytes(4)
    )


def npy_header(shape):
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


WAVS = {
    "8 bits": wav("u1", 128, 128),
    "16 bits": wav("i2", 2**15),
    "24 bits, extensible": extensible_24_bit_wav(),
    "32 bits": wav("i4", 2**31),
    "64 bits": wav("i8", 2.0**63),
    "36 bits": integer_wav(5, 36),
    "45 bits": integer_wav(6, 45),
    "53 bits": integer_wav(7, 53),
    "8 bits in 2 bytes": integer_wav(2, 8),
    "wrong byte rate": integer_wav(2, 16, byte_rate=1),
    "24 bits, piped by SoX": integer_wav(3, 24, size=0x7FFFF000 // 6 * 6),
    "never finished": integer_wav(2, 16, size=0),
    "big-endian": big_endian_wav(),
    "rf64": rf64_wav(),
    "float": wav("f4"),
    "double": wav("f8"),
    "streamed": wav("i2", 2**15)[:40] + b"\xff" * 4 + wav("i2", 2**15)[44:],
}


@pytest.mark.parametrize("content", WAVS.values(), ids=WAVS)
def test_wav(read, content):
    recording = read(content)
    assert recording.values.tolist() == FRAMES.T.tolist()
    assert recording.values.dtype == np.float64
    assert (recording.step, recording.in_hertz) == (1 / 8000, True)


def test_the_padding_of_a_piped_wav_is_no_sample(read, refusal):
    content = integer_wav(3, 24, size=0x7FFFF000 // 3 * 3, frames=FRAMES[:, :1])
    recording = read(content)
    assert recording.values.tolist() == [FRAMES[:, 0].tolist()]
    assert "no length" in recording.notes[0]
    assert "cut off" in refusal(content[:-2])


def test_part_of_a_wav(read):
    recording = read(WAVS["float"], columns=[2], start=1 / 8000)
    assert (recording.names, recording.values.tolist()) == (("channel 2",), [[0, 0.75]])


def test_a_wav_cut_off_anywhere_is_refused(refusal):
    content = WAVS["16 bits"]
    for length in range(4, len(content)):
        assert "cut off" in refusal(content[:length])


def test_a_compressed_wav_is_refused(refusal):
    assert "compressed" in refusal(extensible_24_bit_wav(encoding=2))


@pytest.mark.parametrize(
    ("content", "step"),
    [
        (SIGNALS, 1),
        (SIGNALS.T, 1),
        (SIGNALS[None].astype(">f8"), 1),
        (np.c_[np.arange(20) / 4, SIGNALS.T], 0.25),
        (np.rec.fromarrays([*SIGNALS, np.arange(20) / 4], names="a,b,t"), 0.25),
        ({"y": SIGNALS.T, "t": np.arange(20, dtype="f4") / 10}, pytest.approx(0.1)),
        ({"y": SIGNALS, "fs": 50, "gains": [1, 3], "site": "roof"}, 0.02),
        ({"y": SIGNALS, "t": np.arange("2024-01-01", "2024-01-21", dtype="M8[D]")}, 86400),
    ],
)
def test_arrays(read, content, step):
    recording = read(content)
    assert (recording.values.tolist(), recording.step) == (SIGNALS.tolist(), step)


def test_a_batch_may_have_more_signals_than_samples(read):
    batch = np.random.default_rng(0).normal(size=(100, 32))
    assert read(batch).values.shape == (100, 32)
    assert read(batch, layout="columns").values.shape == (32, 100)


def test_nan_and_a_mask_mark_missing_samples(read):
    assert read(np.array([1, np.nan, 3])).mask.tolist() == [[True, False, True]]
    content = {"t": np.arange(20), "values": SIGNALS, "mask": np.arange(20) != 3}
    assert read(content).missing == (1, 1)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (np.array([1, None]), "pickle"),
        ({"y": np.array([1, None])}, "pickle"),
        (pickle.dumps([1.0]), "pickle"),
        (npy_header((10**6, 10**6)), "limit"),
        (zipped("y.npy", npy_header((10**12,))), "limit"),
        (npy_header((100,)) + bytes(80), "cut off"),
        (npy_header((100,))[:30], "cut off"),
        (zipped("y.npy", b"")[:20], "cut off"),
        (zipped("xl/workbook.xml", b""), "workbook"),
        (np.array(["a", "b"]), "no array"),
        (np.zeros((0, 5)), "no array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_arrays(refusal, content, expected):
    assert expected in refusal(content)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("MAX_FILE_BYTES", 100, SIGNALS),
        ("MAX_FILE_BYTES", 1000, {"y": np.zeros(1000)}),
        ("MAX_TEXT_BYTES", 5, "1\n5\n2\n"),
        ("MAX_TEXT_CELLS", 5, "0 1\n1 5\n2 2\n"),
        ("MAX_COLUMNS", 2, "0 1 4\n1 5 4\n2 2 1\n"),
        ("MAX_SAMPLES", 10, SIGNALS),
        ("MAX_VALUES", 5, WAVS["float"]),
    ],
    ids=lambda value: "",
)
def test_limits(refusal, monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    assert f"limit of {value:,}" in refusal(content)


def test_limit_on_terms():
    limits.check_terms(limits.MAX_TERMS)
    with pytest.raises(InputError, match="terms"):
        limits.check_terms(limits.MAX_TERMS + 1)
