"""Published decays of real recordings. Each is one signal, which needs no optimised program."""

import numpy as np
import pytest
import scipy.io

import nhfs_jax as nhfs

pytestmark = pytest.mark.slow


def test_nist_lanczos3(recordings):
    values = np.loadtxt(recordings / "Lanczos3.dat", skiprows=60)[:, 0]
    signal = nhfs.estimate(nhfs.Samples(values, 0.05), damped=True, offset=False).signal
    np.testing.assert_allclose(signal.decay[:4], [0.954981, 2.951595, 4.986357, 0], atol=1e-6)
    np.testing.assert_allclose(signal.amplitude[:3], [0.086816, 0.844008, 1.582569], atol=1e-6)


def test_phosphocreatine_in_a_brain(recordings):
    values = np.loadtxt(recordings / "brain_31p_fid.txt") @ [1, 1j]
    signal = nhfs.estimate(nhfs.Samples(values, 1e-4), 20, damped=True).signal
    frequency, decay, amplitude = map(
        np.asarray, (signal.frequency, signal.decay, signal.amplitude)
    )
    k = np.argmax(np.where(abs(frequency) < 3, amplitude, 0))
    assert decay[k] / np.pi == pytest.approx(15.75, abs=0.3)
    assert amplitude[k] * np.exp(decay[k] * 300e-6) == pytest.approx(4.435, abs=0.08)


def test_the_modes_of_a_hammer_test(recordings):
    arrays = scipy.io.loadmat(recordings / "hammer_case1.mat")
    time, values = (arrays[x].ravel().astype(float) for x in ("Time_domain", "Time_chan_2"))
    signal = nhfs.estimate(nhfs.Samples(values[30:1054], time[1] - time[0]), 3, damped=True).signal
    np.testing.assert_allclose(signal.frequency, [34.04, 212.084, 579.01], atol=0.005)
    np.testing.assert_allclose(signal.decay, [0.04, 1.138, 7.02], atol=0.005)
