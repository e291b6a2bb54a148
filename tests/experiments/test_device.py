"""The check of a device must itself be able to fail, and survive a part that does."""

import json
import sys

import pytest

from experiments.device import __main__ as command
from experiments.device import processes
from experiments.device.plan import MANY, Part, parts_for
from experiments.device.works import WORKS
from experiments.report import has_peer

STAND_IN = """
import json, os, sys, time
(works, precision, layout, *_), path, fault = json.loads(sys.argv[2]), sys.argv[3], sys.argv[1]
machine = dict(platform="cpu", device="mock", jax="0", default_layout="cpu", bandwidth=1e9)
fault = fault if layout == "fused" and works == ["reconstruct"] else ""
found = dict(errors=[[{"wrong": 9, "unlike": 0.9}.get(fault, 0)]] * 4, ok=[True] * 4, compiling=1)
if fault == "abort":
    os._exit(134)
json.dump({x: found for x in works} or machine, open(path, "w"))
print("ready", flush=True)
if works and sys.stdin.readline():
    time.sleep(600 * (fault == "hang"))
    beside_nan = [[0.9]] * 2 if fault == "neighbours" else found["errors"][::2]
    found |= dict(seconds=0.5, beside_nan=beside_nan)
    json.dump({x: found for x in works}, open(path, "w"))
"""


@pytest.mark.parametrize(
    ("fault", "failure"),
    [
        ("none", None),
        ("abort", "exit status 134"),
        pytest.param("hang", "out of time", marks=pytest.mark.slow),
        ("wrong", "too few are right"),
        ("unlike", "not shown to agree with the CPU"),
        ("neighbours", "NaN neighbours change it"),
    ],
)
def test_a_faulty_part_fails_alone(fault, failure, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(processes, "COMMAND", [sys.executable, "-c", STAND_IN, fault])
    status = command.main(["--quick", "--limit", "40", "--out", str(tmp_path / "out.json")])
    rows = json.loads((tmp_path / "out.json").read_text())["rows"]
    failed = [row for row in rows if row["failures"]]
    assert (status, len(rows), len(failed)) == (bool(failure), 6, bool(failure))
    assert all(row["signals_a_second"] == 2 * row["signals"] for row in rows if row not in failed)
    if failure:
        assert (failed[0]["work"], failed[0]["layout"]) == ("reconstruct", "fused")
        assert failure in capsys.readouterr().out


def test_a_gpu_gets_every_work_each_beside_the_cpu():
    parts = parts_for("gpu", quick=False)
    assert {work for part in parts for work in part.works} == set(WORKS)
    assert all(part._replace(layout="cpu") in parts for part in parts)
    assert Part(("reconstruct",), "float64", "fused", MANY, True) in parts


def test_a_missing_peer_is_named_and_left_out(capsys):
    assert has_peer("scipy")
    assert not has_peer("no_such_peer")
    assert "no_such_peer" in capsys.readouterr().err
