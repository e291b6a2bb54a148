"""LabVIEW prints `Delta_X` to six decimals."""

import numpy as np
import pytest


def lvm(rate, firsts, length=512, has_x0=True):
    lines = ["LabVIEW Measurement\t", "X_Columns\tNo", "***End_of_Header***\t"]
    for first in firsts:
        lines += ["\t", "Channels\t1\t", f"Samples\t{length}\t"]
        lines += [f"Time\t09:51:{10 + first / rate:.6f}\t", "X_Dimension\tTime\t"]
        lines += [f"X0\t{has_x0 * first / rate:.16E}\t", f"Delta_X\t{1 / rate:.6f}\t"]
        lines += ["***End_of_Header***\t\t", "X_Value\tF\tComment"]
        lines += [f"\t{np.cos(0.7 * k):.6f}" for k in range(first, first + length)]
    return "\n".join(lines)


@pytest.mark.parametrize("rate", [5120, 51200, 3000, 1651.6129, 1000])
@pytest.mark.parametrize("firsts", [[0, 512], [0, 512, 1024], [0, 512, 1100, 1612]], ids=str)
@pytest.mark.parametrize("has_x0", [True, False], ids=["X0", "clock"])
def test_the_starts_of_blocks_give_the_true_step(read, rate, firsts, has_x0):
    recording = read(lvm(rate, firsts, has_x0=has_x0))
    assert recording.step == pytest.approx(1 / rate, rel=1e-11 if has_x0 else 1e-4)
    observed = np.concatenate([first + np.arange(512) for first in firsts])
    np.testing.assert_array_equal(np.flatnonzero(recording.mask[0]), observed)
    assert not any("rounded" in note for note in recording.notes)


def test_a_short_pause_is_not_taken_for_rounding(read):
    recording = read(lvm(50000, [0, 515]))
    assert (recording.step, recording.missing) == (2e-5, (3,))


def test_a_whole_rate_is_not_taken_for_a_pause(read):
    recording = read(lvm(96000, [0, 960], length=960))
    assert (recording.step, recording.missing) == (pytest.approx(1 / 96000), (0,))


def test_one_block_gets_a_note_with_the_uncertainty(read):
    recording = read(lvm(5120, [0]))
    assert recording.step == 0.000195
    assert any("may be off by 0.26%" in note for note in recording.notes)


def test_a_step_that_was_typed_gets_none(read):
    (*_, note) = read("dt = 0.001\ny\n" + "\n".join(map(str, np.cos(np.arange(30))))).notes
    assert note == "the step of 0.001 comes from row 1"
