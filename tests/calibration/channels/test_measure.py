"""One reference must give each channel's gain, delay, DC offset and noise."""

import numpy as np
import pytest

import calibration
from analysis.numerics import complex_normal
from calibration import CalibrationError, Placement, Setup
from tests.calibration.accuracy import accuracy
from tests.calibration.references import CARRIER_HZ, DELAYS, GAINS, SETUP, reference


@pytest.mark.parametrize(
    ("angle_deg", "snr_db", "error"), [(0, 20, 0.01), (-35, 20, 0.01), (20, 0, 0.08)]
)
def test_a_wideband_reference_gives_gain_phase_delay_and_noise(rng, angle_deg, snr_db, error):
    offsets = 0.3 * complex_normal(rng, 6, 1)
    samples = reference(rng, angle_deg=angle_deg, snr_db=snr_db) + offsets
    found = calibration.measure(samples, SETUP, Placement(angle_deg))
    np.testing.assert_allclose(found.gain, GAINS, atol=error)
    np.testing.assert_allclose(found.delay_samples, DELAYS, atol=error / 2)
    np.testing.assert_allclose(found.noise_power, 10 ** (-snr_db / 10), rtol=0.1)
    np.testing.assert_allclose(found.dc_offset, offsets[:, 0], atol=0.06)


def test_applying_it_makes_the_channels_equal(rng):
    found = calibration.measure(reference(rng, snr_db=50), SETUP, Placement())
    corrected = found.apply(reference(rng, 700, snr_db=80))[:, 200:-200]
    assert abs(corrected - corrected[0]).max() < 0.05


@pytest.mark.parametrize("tone_bin", [1, 9, 3001])
def test_a_tone_gives_gain_and_phase_and_no_delay(rng, tone_bin):
    samples = reference(rng, tone_bin, 25, delays=np.zeros(6)) + 0.2 * complex_normal(rng, 6, 1)
    found = calibration.measure(samples, SETUP, Placement(25))
    np.testing.assert_allclose(found.gain, GAINS, atol=0.015)
    assert np.isnan(found.delay_samples).all()
    assert found.warnings == ()


def test_a_tone_on_the_carrier_is_used_with_a_warning(rng):
    found = calibration.measure(reference(rng, 0), SETUP, Placement())
    np.testing.assert_allclose(found.gain, GAINS, atol=0.01)
    assert "DC offsets" in found.warnings[0]


def test_two_channels_are_enough(rng):
    samples = reference(rng, gains=GAINS[[0, 2]], delays=DELAYS[[0, 2]])
    found = calibration.measure(samples, Setup(2, 0.05, CARRIER_HZ, 1e6), Placement())
    assert (found.gain[1], found.delay_samples[1]) == pytest.approx((-1.4, -7.6), abs=0.01)


def test_noise_alone_is_refused(rng):
    with pytest.raises(CalibrationError, match="No reference signal"):
        calibration.measure(complex_normal(rng, 6, 4000), SETUP, Placement())


def test_interference_in_the_quiet_capture_is_not_taken_for_noise(rng):
    samples, quiet = reference(rng), 0.1 * complex_normal(rng, 6, 8000)
    assert calibration.measure(samples, SETUP, Placement(), quiet).noise_source == "quiet"
    loud = calibration.measure(samples, SETUP, Placement(), quiet + 0.2 * complex_normal(rng, 8000))
    assert loud.noise_source == "reference"


def test_alternate_mirrored_channels_are_set_upright(rng):
    def mirrored(samples):
        samples[1::2] = samples[1::2].conj()
        return samples + 0.1j

    found = calibration.measure(mirrored(reference(rng, snr_db=40)), SETUP, Placement())
    corrected = found.apply(mirrored(reference(rng, 700, snr_db=80)))[:, 200:-200]
    assert abs(corrected - corrected[0]).max() < 0.1


def test_a_source_in_the_near_field(rng):
    wavelength, angle = 299792458 / CARRIER_HZ, np.radians(20)
    distances = np.hypot((np.arange(6) - 2.5) * 0.05 + 0.4 * np.sin(angle), 0.4 * np.cos(angle))
    spherical = np.exp(-2j * np.pi * distances / wavelength) / distances
    samples = reference(rng, 900, gains=GAINS * spherical, delays=np.zeros(6))
    np.testing.assert_allclose(
        calibration.measure(samples, SETUP, Placement(20, 0.4)).gain, GAINS, atol=0.01
    )


@pytest.mark.slow
def test_errors_are_near_the_bound_and_the_intervals_cover():
    efficiency, coverage = accuracy(elements=8, snr_db=5, length=2048, trials=60)
    assert max(efficiency.values()) < 1.2
    assert all(0.9 <= share <= 0.99 for share in coverage.values())


def test_a_short_noise_references_own_mean_is_no_dc_offset(rng):
    offsets = 0.05 * complex_normal(rng, 6, 1)
    for true in (0 * offsets, offsets):
        errors = []
        for _ in range(10):
            samples = 30 * GAINS[:, None] * complex_normal(rng, 1, 800) + complex_normal(
                rng, 6, 800
            )
            found = calibration.measure(samples + true, SETUP, Placement())
            errors.append(abs(found.dc_offset - true[:, 0]) ** 2)
        assert np.mean(errors) < 0.01  # Of the noise power. The samples' own mean is at 1.7.
