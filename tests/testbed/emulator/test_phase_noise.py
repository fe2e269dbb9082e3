"""The emulated oscillators have TR 38.803's spectrum, and cost a link what that predicts."""

import numpy as np
import pytest
from scipy import signal

import testbed
from analysis.numerics import decibels
from testbed.emulator.phase_noise import Oscillator
from testbed.emulator.streams import Purpose
from tests.support import preset


@pytest.mark.parametrize(("carrier_hz", "lower_db"), [(29.55e9, 0), (2.955e9, 20)])
def test_the_spectrum_is_the_models(carrier_hz, lower_db):
    phasors = Oscillator(carrier_hz, 30e6, 1, Purpose.USER_LO).phasors(-1000, 2**20)
    offsets_hz, found = signal.welch(phasors, 30e6, nperseg=2**15, return_onesided=False)
    # These levels in dBc/Hz follow from the model's poles and zeros.
    for offset_hz, level_db in ((2e4, -90.4), (1e5, -96.9), (1e6, -99.3), (1e7, -109.0)):
        near = np.abs(np.abs(offsets_hz) / offset_hz - 1) < 0.1
        assert decibels(found[near].mean()) == pytest.approx(level_db - lower_db, abs=0.7)


def test_any_stretch_is_the_same_in_any_order():
    first, second = (Oscillator(28e9, 1e6, 1, Purpose.USER_LO) for _ in range(2))
    late = first.phasors(9000, 5000)
    np.testing.assert_array_equal(second.phasors(-3000, 17000)[12000:], late)


@pytest.mark.slow
def test_it_limits_the_sinr_at_28_ghz_and_the_highest_mcs_still_decodes(tmp_path):
    sinrs_db = []
    for noisy in (False, True):
        config = preset(
            "nr",
            array__elements=2,
            nr__mcs=28,
            emulator__phase_noise=noisy,
            emulator__scene={"interferers": 0},
            emulator__user={"snr_db": 32, "rays": 1},
            emulator__front_end={
                "noise_dbfs": -55,
                "dc_offset_dbfs": -120,
                "delay_error_samples": 0,
            },
        )
        testbed.capture(config, tmp_path / f"{noisy}.h5", frames=3, seed=1)
        found = testbed.analyze(tmp_path / f"{noisy}.h5", estimators="mrc").estimators["mrc"]
        sinrs_db.append(found.sinr_db)
        assert found.bler == 0
    # Over 30 kHz to 20 MHz either way, the model's two oscillators sum to -26.3 dBc.
    added = 10 ** (-sinrs_db[1] / 10) - 10 ** (-sinrs_db[0] / 10)
    assert decibels(added) == pytest.approx(-26.3, abs=1.5)
