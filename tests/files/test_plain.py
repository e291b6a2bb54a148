"""The fast path for plain numbers must be invisible but for its speed."""

import dataclasses
import io
import sys

import numpy as np
import pytest

from nhfs_jax import files
from nhfs_jax.files.text import reader
from tests.files.test_layouts import WAVE

COUNT = 1500
LATE = 1400


def text(template, late=None):
    """`late` replaces a row that lies beyond the top of the file."""
    values = np.resize(WAVE, COUNT)
    lines = [template.format(k=k, t=k / 8, y=y, n=int(99 * y)) for k, y in enumerate(values)]
    lines[LATE] = lines[LATE] if late is None else late
    return "\n".join(lines) + "\n"


PLAIN = {
    "one column": (text("{y}"), {}),
    "header": ("time (s),y\n" + text("{t},{y}"), {}),
    "settings": ("# Sample rate: 50 Hz\n\n# a b\n" + text("{y} {n}") + "\n \n", {}),
    "aligned": (text("{t:10.3f}{y:14.5e}"), {}),
    "tabs": (text("{k}\t{n}"), {}),
    "semicolons": (text("{t}; {y}; {n}").rstrip(), {}),
    "crlf and mark": ("\ufeff" + text("{t},{y}").replace("\n", "\r\n"), {}),
    "code page": (("t,Größe\n" + text("{t},{y}")).encode("cp1252"), {}),
    "time between": (text("{y},{t},{n}"), {}),
    "newest first": (text("-{t},{y}"), {}),
    "identifier": (text("12,{t},{y}"), {}),
    "nan": (text("{t},{y}", "175,NaN"), {}),
    "inf": (text("{t},{y}", "175,-inf"), {}),
    "overload": (text("{t},{y}", "175,9.9E+37"), {}),
    "filler": (text("{t},{y}", "175,-999"), {}),
    "named filler": (text("{y}", "-999"), {"missing": ["-999", str(WAVE[3])]}),
    "stray time": (text("{t},{y}", "3,0.5"), {}),
    "uneven": (text("{t},{y}", "175.05,0.5"), {"uneven": True}),
    "part": ("1,2,3\n" + text("{t},{y},{n}"), {"skip_rows": 1, "start": 3, "columns": [3]}),
    "errors": (text("{t},{y},1.{k}"), {"sigma": [3]}),
    "pairs": (text("{y},{n}"), {"complex_pairs": True}),
}
NOT_PLAIN = {
    "empty row": (text("{y}", ""), {}),
    "empty cell": (text("{t},{y}", "175,"), {}),
    "comment": (text("{t},{y}", "# pause"), {}),
    "word": (text("{t},{y}", "175,low"), {}),
    "wide row": (text("{t},{y}", "175,1,5"), {}),
    "touching": (text("{k:5}{y:9.5f}", " 1400-10.00000"), {}),
    "lone return": (text("{y}", "1\r2"), {}),
    "thousands": (text("{k}\t{n}", "1400\t1.234").replace("\t94\n", "\t940\n"), {}),
    "decimal commas": (text("{t};{y}").replace(".", ","), {}),
    "inf as a mark": (text("{y}", "inf"), {"missing": ["inf"]}),
    "total": (text("{t},{y}") + "Total,5\n", {}),
    "utf-16": (text("{t},{y}").encode("utf-16"), {}),
}


def outcome(source, options):
    try:
        return dataclasses.asdict(files.read_samples(source, **options))
    except files.InputError as error:
        return str(error)


@pytest.mark.parametrize("name", [*PLAIN, *NOT_PLAIN])
def test_the_fast_path_agrees_with_the_general_one(name, saved, monkeypatch):
    content, options = (PLAIN | NOT_PLAIN)[name]
    path = saved(content)
    size = path.stat().st_size
    monkeypatch.setattr(reader, "_TOP_BYTES", size)
    general = outcome(path, options)

    monkeypatch.setattr(reader, "_TOP_BYTES", size - 1)
    sizes, read_any = [], reader._read_any
    monkeypatch.setattr(reader, "_read_any", lambda x, y: sizes.append(len(x)) or read_any(x, y))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    for source in (path, "-"):
        np.testing.assert_equal(outcome(source, options), general)
    assert (size not in sizes) == (name in PLAIN)


def test_long_columns_are_judged_in_pieces(read):
    count = np.arange(100_000)
    values = np.clip(np.round(100 * np.cos(0.0001 * count)), -80, 100)
    recording = read({"t": np.round(count / 3, 2), "y": values})
    assert recording.step == pytest.approx(1 / 3, rel=1e-9)
    assert f"{np.sum(values == -80):,} samples on a rail at -80;" in recording.notes[0]
