"""The emulated front end has the errors that it was configured with."""

import numpy as np
import pytest

import testbed
from testbed.emulator.bench import Bench
from tests.support import rig, small_rig


def test_calibration_finds_the_front_ends_errors(tmp_path):
    config = rig(emulator__front_end__delay_error_samples=10, reference__angle_deg=-20)
    found, actual = testbed.calibrate(config, tmp_path / "cal.h5"), Bench(config, 99).front_end
    np.testing.assert_allclose(found.gain, actual.gains(0) / actual.gains(0)[0], rtol=3e-3)
    np.testing.assert_allclose(found.delay_samples, actual.delays - actual.delays[0], atol=3e-3)
    np.testing.assert_allclose(found.noise_power, actual.noise_powers, rtol=0.04)
    np.testing.assert_allclose(found.dc_offset, actual.dc_offsets, atol=1e-4)


def test_the_adc_quantizes_and_clips():
    config = small_rig(emulator__front_end__adc_bits=4, emulator__front_end__noise_dbfs=-10)
    codes = Bench(config, 1).render(0, 4000).view(np.float32) * 8
    assert set(codes.ravel()) == set(range(-8, 8))


def test_phases_drift_at_the_configured_rate():
    front_end = Bench(
        rig(array__elements=200, emulator__front_end__drift_deg_per_min=10), 1
    ).front_end
    drift = np.angle(front_end.gains(60 * 3.84e6) / front_end.gains(0), deg=True)
    assert drift.std() == pytest.approx(10, rel=0.15)
