import h5py
import numpy as np
import pytest

import calibration
from analysis.arrays import complex_normal
from calibration import CalibrationError, Setup, storage

CARRIER_HZ = 2.4e9
SETUP = Setup(6, 0.05, CARRIER_HZ, 1e6)
GAINS = np.array([1, 0.7j, -1.4, 0.9 * np.exp(2j), 1.1 * np.exp(-0.4j), 0.8])
DELAYS = np.array([0, 0.3, -7.6, 18.25, 2.0, -0.5])


def reference(rng, kind="noise", angle_deg=0, gains=GAINS, delays=DELAYS, snr_db=20, length=8000):
    """Made with no help from the product: a long periodic signal, delayed and then cut."""
    size = 2 * length
    spectrum = np.fft.fft(complex_normal(rng, size))
    if kind != "noise":
        spectrum = size * (np.arange(size) == kind)
    late = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(size)))
    path = np.arange(len(gains)) * 0.05 * np.sin(np.radians(angle_deg)) * CARRIER_HZ / 299792458
    signal = (gains * np.exp(-2j * np.pi * path))[:, None] * np.fft.ifft(spectrum * late)[
        :, :length
    ]
    return signal + 10 ** (-snr_db / 20) * complex_normal(rng, len(gains), length)


@pytest.mark.parametrize(
    ("angle_deg", "snr_db", "error"), [(0, 20, 0.01), (-35, 20, 0.01), (20, 0, 0.08)]
)
def test_a_wideband_reference_gives_gain_phase_delay_and_noise(rng, angle_deg, snr_db, error):
    offsets = 0.3 * complex_normal(rng, 6, 1)
    samples = reference(rng, angle_deg=angle_deg, snr_db=snr_db) + offsets
    found = calibration.measure(samples, SETUP, angle_deg)
    np.testing.assert_allclose(found.gain, GAINS, atol=error)
    np.testing.assert_allclose(found.delay_samples, DELAYS, atol=error / 2)
    np.testing.assert_allclose(found.noise_power, 10 ** (-snr_db / 10), rtol=0.1)
    np.testing.assert_allclose(found.dc_offset, offsets[:, 0], atol=0.06)


def test_applying_it_makes_the_channels_equal(rng):
    found = calibration.measure(reference(rng, snr_db=50), SETUP, 0)
    corrected = found.apply(reference(rng, 700, snr_db=80))[:, 200:-200]
    assert abs(corrected - corrected[0]).max() < 0.05


@pytest.mark.parametrize("tone_bin", [1, 9, 3001])
def test_a_tone_gives_gain_and_phase_and_no_delay(rng, tone_bin):
    samples = reference(rng, tone_bin, 25, delays=np.zeros(6)) + 0.2 * complex_normal(rng, 6, 1)
    found = calibration.measure(samples, SETUP, 25)
    np.testing.assert_allclose(found.gain, GAINS, atol=0.015)
    assert np.isnan(found.delay_samples).all()
    assert found.warnings == ()


def test_a_tone_on_the_carrier_is_used_with_a_warning(rng):
    found = calibration.measure(reference(rng, 0), SETUP, 0)
    np.testing.assert_allclose(found.gain, GAINS, atol=0.01)
    assert "DC offsets" in found.warnings[0]


def test_two_channels_are_enough(rng):
    samples = reference(rng, gains=GAINS[[0, 2]], delays=DELAYS[[0, 2]])
    found = calibration.measure(samples, Setup(2, 0.05, CARRIER_HZ, 1e6), 0)
    assert (found.gain[1], found.delay_samples[1]) == pytest.approx((-1.4, -7.6), abs=0.01)


@pytest.mark.parametrize("kind", ["noise", 500])
@pytest.mark.parametrize("dead", [0, 3])
@pytest.mark.parametrize("noisy", [True, False])
def test_a_dead_channel_does_not_stop_the_others(rng, kind, dead, noisy):
    samples = reference(rng, kind, delays=np.zeros(6))
    samples[dead] = noisy * complex_normal(rng, 8000)
    found = calibration.measure(samples, SETUP, 0)
    assert found.status == tuple("dead" if n == dead else "ok" for n in range(6))
    expected = GAINS / GAINS[int(dead == 0)] * found.live
    np.testing.assert_allclose(found.gain, expected, atol=0.02)


def test_noise_alone_is_refused(rng):
    with pytest.raises(CalibrationError, match="No reference signal"):
        calibration.measure(complex_normal(rng, 6, 4000), SETUP, 0)


def test_a_second_source_is_named(rng):
    samples = reference(rng) + 0.3 * reference(rng, angle_deg=40)
    assert "second source" in " ".join(calibration.measure(samples, SETUP, 0).warnings)


def test_interference_in_the_quiet_capture_is_not_taken_for_noise(rng):
    samples, quiet = reference(rng), 0.1 * complex_normal(rng, 6, 8000)
    assert calibration.measure(samples, SETUP, 0, quiet).noise_source == "quiet"
    loud = calibration.measure(samples, SETUP, 0, quiet + 0.2 * complex_normal(rng, 8000))
    assert loud.noise_source == "reference"


def test_the_file_round_trips_and_a_newer_one_is_refused(rng, tmp_path):
    made, path = calibration.measure(reference(rng), SETUP, 0), tmp_path / "cal.h5"
    storage.save(made, path)
    np.testing.assert_equal(storage.to_record(calibration.load(path)), storage.to_record(made))
    with h5py.File(path, "r+") as file:
        np.testing.assert_array_equal(file["gain"], made.gain)
        file.attrs["version"] = 99
    with pytest.raises(CalibrationError, match="Upgrade"):
        calibration.load(path)
