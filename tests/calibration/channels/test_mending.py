"""A damaged reference must be mended, and blamed on its true cause."""

import numpy as np
import pytest

import calibration
from analysis.numerics import complex_normal
from calibration import Placement, Setup
from tests.damage import LENGTH, plain

SETUP, TIME = Setup(4, 0.0625, 2.4e9, 1e6), np.arange(LENGTH)


def measured(samples):
    return calibration.measure(samples, SETUP, Placement(splitter=True))


def test_a_late_channel_is_not_dead(rng):
    samples = plain(rng, angle_deg=0)
    samples[1], samples[3] = np.roll(samples[1], 700), np.roll(samples[3], 3000)
    found = measured(samples)
    assert found.status == ("ok",) * 4
    np.testing.assert_allclose(found.delay_samples, [0, 700, 0, 3000], atol=0.01)
    assert "700 samples late on channel 1" in " ".join(found.warnings)


def test_a_step_in_gain_is_not_a_drifting_clock(rng):
    samples = plain(rng, angle_deg=0)
    samples[2, 20000:] *= 2
    found = measured(samples)
    assert found.status == ("ok",) * 4
    assert found.warnings[0].startswith("A step in gain of +")
    np.testing.assert_allclose(found.gain, 1, atol=0.01)


@pytest.mark.parametrize("amplitude", [2, 6, 30])
def test_a_reference_in_packets_is_not_unstable(rng, amplitude):
    packets = amplitude * complex_normal(rng, LENGTH) * (TIME % 11000 < 1500)
    found = measured(packets + complex_normal(rng, 4, LENGTH))
    assert (found.status, found.warnings) == (("ok",) * 4, ())


def test_gaps_do_not_lower_the_noise_and_a_copy_is_left_out(rng):
    samples = plain(rng, angle_deg=0) * (TIME % 5000 < 3000)
    samples[3] = samples[1]
    found = measured(samples)
    assert found.status == ("ok", "ok", "ok", "copied")
    np.testing.assert_allclose(found.noise_power, [1, 1, 1, 0], atol=0.06)
