import gzip
import io
import subprocess
import sys
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from nhfs_jax import files
from nhfs_jax.files import limits

Y = [0.5, -0.25, 0.75, 0.125]
TEXT = b"t,y\n0,0.5\n1,-0.25\n2,0.75\n3,0.125\n"


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


def with_byte(archive, offset, value):
    """Change one byte of the first entry in the directory of a zip archive."""
    changed = bytearray(archive)
    changed[archive.index(b"PK\x01\x02") + offset] = value
    return bytes(changed)


WAV = written(lambda file: wavfile.write(file, 8000, np.array(Y)))
NPY = written(lambda file: np.save(file, Y))
NPZ = written(lambda file: np.savez(file, y=Y))
FROM_A_MAC = {"a/": b"", "a/.DS_Store": b"\0", "__MACOSX/a/._y": b"\0"}
PACKED = {
    "gzip": gzip.compress(TEXT),
    "two members": gzip.compress(TEXT[:13]) + gzip.compress(TEXT[13:]),
    "gzip of WAV": gzip.compress(WAV),
    "gzip of npy": gzip.compress(NPY),
    "gzip of npz": gzip.compress(NPZ),
    "gzip of MATLAB": gzip.compress(written(lambda file: savemat(file, {"y": Y}))),
    "zip": zipped({"y.csv": TEXT}),
    "bzip2 in zip": zipped({"y.csv": TEXT}, zipfile.ZIP_BZIP2),
    "lzma in zip": zipped({"y.csv": TEXT}, zipfile.ZIP_LZMA),
    "zip from a Mac": zipped(FROM_A_MAC | {"a/y.wav": WAV}),
    "npy from a Mac": zipped(FROM_A_MAC | {"a/y.npy": NPY}),
    "nested": zipped({"b.zip": zipped({"y.gz": gzip.compress(TEXT)})}),
}


@pytest.mark.parametrize("content", PACKED.values(), ids=PACKED)
def test_packed_files(read, content):
    assert read(content).values.tolist() == [Y]


def test_packed_coefficients_on_standard_input(monkeypatch):
    content = zipped({"c.csv": "n,re,im\n2,0.5,1.5\n3,1,0\n"})
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    found = files.read_coefficients("-")
    assert found.values.tolist() == [[0.5 + 1.5j, 1]]
    assert found.notes == ("read 'c.csv' from the zip archive",)


REFUSED = {
    "2 files, 'a.csv', 'b.csv'": zipped({"a.csv": TEXT, "b.csv": TEXT}),
    "no file": zipped(FROM_A_MAC),
    "encrypted": with_byte(PACKED["zip"], 8, 1),
    "method": with_byte(PACKED["zip"], 10, 9),
    "empty": gzip.compress(b""),
    "cut off": PACKED["two members"][:-3],
    "times over": gzip.compress(gzip.compress(PACKED["nested"])),
    "tar": gzip.compress(tarfile.TarInfo("y.csv").tobuf()),
    "OpenDocument": zipped({"mimetype": b"", "content.xml": b""}),
    "save it as .xlsx": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
}


@pytest.mark.parametrize(("expected", "content"), REFUSED.items(), ids=REFUSED)
def test_refusals(refusal, expected, content):
    assert expected in refusal(content)


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda zeros: zipped({"y": zeros}),
        lambda zeros: written(
            lambda file: savemat(file, {"y": np.frombuffer(zeros)}, do_compression=True)
        ),
    ],
    ids=["gzip", "zip", "MATLAB"],
)
def test_a_bomb_is_refused_before_its_memory_is_taken(refusal, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 50_000_000)
    content = pack(bytes(60_000_000))
    tracemalloc.start()
    message = refusal(content)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "unpacked bytes are above the limit" in message
    assert peak < 20_000_000


def test_the_limit_on_text_holds_after_unpacking(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    assert "limit of 1,000" in refusal(gzip.compress(b"1\n5\n" * 500))


@pytest.mark.parametrize("name", ["gzip", "zip", "lzma in zip", "npy from a Mac"])
def test_damage_never_changes_the_values(read, name):
    content = PACKED[name]
    for k in range(4, len(content)):
        flipped = content[:k] + bytes([content[k] ^ 0x55]) + content[k + 1 :]
        for damaged in (content[:k], flipped):
            try:
                assert read(damaged).values.tolist() == [Y]
            except files.InputError as error:
                assert "\n" not in str(error)


def test_text_loads_no_library_of_another_format(saved):
    program = (
        "import sys, nhfs_jax.files; nhfs_jax.files.read_samples(sys.argv[1]);"
        "print({'jax', 'scipy.io', 'h5py', 'openpyxl'} & {*sys.modules})"
    )
    output = subprocess.check_output([sys.executable, "-c", program, saved(TEXT)], text=True)
    assert output.strip() == "set()"
