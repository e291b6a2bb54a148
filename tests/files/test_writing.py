import csv
import io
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


def test_names_stay_text_and_numbers_stay_numbers():
    names = ["=1+1", " @a", "-x", "\t=1", 'a,"b"']
    content = files.csv_bytes(["name", "value"], [(name, np.float64(-0.1)) for name in names])
    rows = list(csv.reader(io.StringIO(content.decode())))[1:]
    assert [name for name, _ in rows] == ["'=1+1", "' @a", "'-x", "\\t=1", 'a,"b"']
    assert {value for _, value in rows} == {"-0.1"}


def test_control_characters_are_spelled_out(refusal):
    assert files.printable("µ\x1b[2J\n\u202e水") == "µ\\x1b[2J\\n\\u202e水"
    assert "\x1b" not in refusal("t,\x1b[31my\n0,1\n1,x\n2,3\n")
