import csv
import io
import itertools
import os

import numpy as np
import pytest

from nhfs_jax import files


def test_a_file_is_replaced_through_its_link_and_keeps_its_permissions(tmp_path):
    target, link = tmp_path / "out.csv", tmp_path / "link.csv"
    files.write_atomically(target, b"old")
    target.chmod(0o600)
    link.symlink_to(target)
    files.write_atomically(link, b"new")
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o600)
    assert sorted(tmp_path.iterdir()) == [link, target]


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    target = tmp_path / "out.csv"
    target.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space.*out\.csv"):
        files.write_atomically(target, b"new")
    assert (target.read_bytes(), list(tmp_path.iterdir())) == (b"old", [target])


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("old", [b"old", None])
def test_if_the_second_file_fails_the_first_is_as_it_was(tmp_path, monkeypatch, step, old):
    works, calls = getattr(os, step), itertools.count(1)

    def fail_second(*arguments):
        if next(calls) == 2:
            raise OSError(28, "No space left on device")
        return works(*arguments)

    table, picture = tmp_path / "out.csv", tmp_path / "out.png"
    before = dict.fromkeys([table, picture] if old else [], old)
    for path in before:
        path.write_bytes(old)
    monkeypatch.setattr(os, step, fail_second)
    with pytest.raises(OSError, match=r"No space.*out\.png"):
        files.write_together({str(table): b"new", str(picture): b"new"})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_device_spares_the_other_file(tmp_path):
    table = tmp_path / "out.csv"
    table.write_bytes(b"old")
    with pytest.raises(OSError, match="/dev/full"):
        files.write_together({str(table): b"new", "/dev/full": b"new"})
    assert (table.read_bytes(), list(tmp_path.iterdir())) == (b"old", [table])


def test_names_stay_text_and_numbers_stay_numbers():
    names = ["=1+1", " @a", "-x", "\t=1", 'a,"b"']
    content = files.csv_bytes(["name", "value"], [(name, np.float64(-0.1)) for name in names])
    rows = list(csv.reader(io.StringIO(content.decode())))[1:]
    assert [name for name, _ in rows] == ["'=1+1", "' @a", "'-x", "\\t=1", 'a,"b"']
    assert {value for _, value in rows} == {"-0.1"}


def test_control_characters_are_spelled_out(refusal):
    assert files.printable("µ\x1b[2J\n\u202e水") == "µ\\x1b[2J\\n\\u202e水"
    assert "\x1b" not in refusal("t,\x1b[31my\n0,1\n1,x\n2,3\n")
