import h5py
import numpy as np
import pytest

import calibration
from analysis.numerics import complex_normal
from calibration import CalibrationError, Placement, Setup, storage
from tests.calibration.accuracy import accuracy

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


@pytest.mark.parametrize("kind", ["noise", 500])
@pytest.mark.parametrize("dead", [0, 3])
@pytest.mark.parametrize("noisy", [True, False])
def test_a_dead_channel_does_not_stop_the_others(rng, kind, dead, noisy):
    samples = reference(rng, kind, delays=np.zeros(6))
    samples[dead] = noisy * complex_normal(rng, 8000)
    found = calibration.measure(samples, SETUP, Placement())
    assert found.status == tuple("dead" if n == dead else "ok" for n in range(6))
    expected = GAINS / GAINS[int(dead == 0)] * found.live
    np.testing.assert_allclose(found.gain, expected, atol=0.02)


def test_noise_alone_is_refused(rng):
    with pytest.raises(CalibrationError, match="No reference signal"):
        calibration.measure(complex_normal(rng, 6, 4000), SETUP, Placement())


def test_a_second_source_is_named(rng):
    samples = reference(rng) + 0.3 * reference(rng, angle_deg=40)
    assert "An interferer" in " ".join(calibration.measure(samples, SETUP, Placement()).warnings)


def test_interference_in_the_quiet_capture_is_not_taken_for_noise(rng):
    samples, quiet = reference(rng), 0.1 * complex_normal(rng, 6, 8000)
    assert calibration.measure(samples, SETUP, Placement(), quiet).noise_source == "quiet"
    loud = calibration.measure(samples, SETUP, Placement(), quiet + 0.2 * complex_normal(rng, 8000))
    assert loud.noise_source == "reference"


def test_the_file_round_trips_and_a_newer_one_is_refused(rng, tmp_path):
    made, path = calibration.measure(reference(rng), SETUP, Placement()), tmp_path / "cal.h5"
    storage.save(made, path)
    np.testing.assert_equal(storage.to_record(calibration.load(path)), storage.to_record(made))
    with h5py.File(path, "r+") as file:
        np.testing.assert_array_equal(file["gain"], made.gain)
        file.attrs["version"] = 99
    with pytest.raises(CalibrationError, match="Upgrade"):
        calibration.load(path)


def echoed(rng, late, elements=16):
    source = np.fft.fft(complex_normal(rng, 8000))
    echo = 0.4 * np.outer(
        np.exp(-2j * np.pi * 0.21 * np.arange(elements)),
        np.exp(-2j * np.pi * late * np.fft.fftfreq(8000)),
    )
    gains = 10 ** (rng.normal(0, 0.03, (elements, 1))) * np.exp(
        2j * np.pi * rng.random((elements, 1))
    )
    return gains * np.fft.ifft(source * (1 + echo)) + 0.05 * complex_normal(rng, elements, 8000)


@pytest.mark.parametrize(("late", "elements"), [(0, 16), (0.3, 16), (3, 16), (40, 16), (9, 4)])
def test_multipath_is_named(rng, late, elements):
    found = calibration.measure(
        echoed(rng, late, elements), Setup(elements, 0.05, CARRIER_HZ, 1e6), Placement()
    )
    assert found.warnings[0].startswith("Multipath")


@pytest.mark.parametrize("kind", ["noise", 900])
@pytest.mark.parametrize("snr_db", [0, 15, 60])
def test_a_clean_reference_raises_no_alarm(rng, kind, snr_db):
    samples = reference(rng, kind, snr_db=snr_db)
    found = calibration.measure(np.rint(samples * 300), SETUP, Placement())
    assert found.warnings == ()
    assert not np.nan_to_num(found.image).any()
    assert (found.ripple == 1).all()


@pytest.mark.parametrize("kind", ["noise", 900])
@pytest.mark.parametrize(
    ("status", "spoil"),
    [
        ("weak", lambda x: 0.15 * x),
        ("clipping", lambda x: x.real.clip(-0.8, 0.8) + 1j * x.imag.clip(-0.8, 0.8)),
        ("unstable", lambda x: x * np.exp(0.6j * np.sin(np.arange(len(x)) / 500))),
        ("unstable", lambda x: x * np.exp(2j * np.pi * 3 * np.arange(len(x)) / len(x))),
        ("mirrored", np.conj),
    ],
)
def test_each_fault_gets_its_status(rng, kind, status, spoil):
    samples = reference(rng, kind, delays=np.zeros(6))
    samples[2] = spoil(samples[2])
    found = calibration.measure(samples, SETUP, Placement())
    assert found.status == ("ok", "ok", status, "ok", "ok", "ok")
    assert f"Channel 2 is {status}" in found.warnings[-1]
    np.testing.assert_allclose(np.delete(found.gain, 2), np.delete(GAINS, 2), atol=0.02)


def test_alternate_mirrored_channels_are_set_upright(rng):
    def mirrored(samples):
        samples[1::2] = samples[1::2].conj()
        return samples + 0.1j

    found = calibration.measure(mirrored(reference(rng, snr_db=40)), SETUP, Placement())
    corrected = found.apply(mirrored(reference(rng, 700, snr_db=80)))[:, 200:-200]
    assert abs(corrected - corrected[0]).max() < 0.1


@pytest.mark.parametrize("kind", ["noise", 900])
def test_iq_imbalance_is_measured_within_its_uncertainty(rng, kind):
    images = 0.05 * complex_normal(rng, 6)
    samples = reference(rng, kind, delays=np.zeros(6))
    found = calibration.measure(samples + images[:, None] * samples.conj(), SETUP, Placement())
    assert (abs(found.image - images) < 3 * found.uncertainty["image"]).all()
    assert found.uncertainty["image"].max() < 0.01


def test_a_real_valued_sequence_is_not_taken_for_imbalance(rng):
    chips = np.tile(rng.choice([-1.0, 1.0], 511), 16)
    samples = np.outer(GAINS, chips) + 0.1 * complex_normal(rng, 6, len(chips))
    found = calibration.measure(samples, SETUP, Placement())
    assert (found.reference_kind, found.warnings) == ("sequence", ())
    assert abs(found.image).max() < 0.005
    np.testing.assert_allclose(found.gain, GAINS, atol=0.01)


def test_ripple_is_measured_and_removed(rng):
    frequencies = np.fft.fftfreq(8000)
    ripples = 1 + 0.08 * complex_normal(rng, 6, 1) * np.exp(
        -2j * np.pi * rng.uniform(1, 2.5, (6, 1)) * frequencies
    )

    def received():
        source = np.fft.fft(complex_normal(rng, 8000)) * (abs(frequencies) < 0.4)
        return np.fft.ifft(GAINS[:, None] * ripples * source) + 0.003 * complex_normal(rng, 6, 8000)

    found = calibration.measure(received(), SETUP, Placement())
    corrected = found.apply(received())[:, 200:-200]
    assert (found.reference_kind, found.band[0]) == ("noise", pytest.approx(-0.4, abs=0.01))
    assert (corrected - corrected.mean(axis=0)).std() < 0.006  # The ripple is 0.06.


def test_a_source_in_the_near_field(rng):
    wavelength, angle = 299792458 / CARRIER_HZ, np.radians(20)
    distances = np.hypot((np.arange(6) - 2.5) * 0.05 + 0.4 * np.sin(angle), 0.4 * np.cos(angle))
    spherical = np.exp(-2j * np.pi * distances / wavelength) / distances
    samples = reference(rng, 900, gains=GAINS * spherical, delays=np.zeros(6))
    np.testing.assert_allclose(
        calibration.measure(samples, SETUP, Placement(20, 0.4)).gain, GAINS, atol=0.01
    )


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
