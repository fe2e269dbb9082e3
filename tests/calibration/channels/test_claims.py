"""A calibration says what its reference could not show."""

import numpy as np
import pytest

import calibration
from analysis.numerics import complex_normal
from calibration import Placement, Setup
from calibration.channels.measure import SLOW_TONE
from calibration.doubts import HALF_MIRRORED
from tests import recordings
from tests.calibration.references import GAINS, SETUP, reference

OFFSETS = 3 * np.array([1, 0.8j, 0.2 - 0.9j, -0.6, 0.5, 1j])


@pytest.mark.parametrize("kind", ["noise", 700])
@pytest.mark.parametrize(
    ("mirrored", "dead", "is_tie"),
    [([0, 2, 4], [], True), ([1, 2], [], False), ([1, 2], [4, 5], True), ([], [], False)],
)
def test_only_a_tie_of_live_channels_leaves_the_mirroring_open(rng, kind, mirrored, dead, is_tie):
    samples = reference(rng, kind, delays=np.zeros(6), length=2000)
    samples[mirrored] = samples[mirrored].conj()
    samples[dead] = 0.1 * complex_normal(rng, len(dead), 2000)
    assert (HALF_MIRRORED in calibration.measure(samples, SETUP, Placement()).warnings) == is_tie


def slow_tone(rng, cycles, offsets=OFFSETS, wander_rad=0.0):
    """Return the calibration from a tone 40 dB over unit noise, of so many cycles."""
    phase = 2 * np.pi * cycles * np.arange(8000) / 8000
    phase += wander_rad * np.cumsum(rng.normal(size=8000)) / np.sqrt(8000)
    samples = 100 * np.outer(GAINS, np.exp(1j * phase)) + complex_normal(rng, 6, 8000)
    return calibration.measure(samples + offsets[:, None], SETUP, Placement())


@pytest.mark.parametrize("cycles", [1.8, -2.5, 4.3, -15.7, 35])
@pytest.mark.parametrize("size", [0, 3])
def test_a_tone_close_to_dc_is_told_from_the_offsets(rng, cycles, size):
    found = slow_tone(rng, cycles, size * OFFSETS)
    np.testing.assert_allclose(found.dc_offset, size * OFFSETS, atol=0.07)  # 5 sigma.
    assert not found.warnings


@pytest.mark.parametrize(("cycles", "wander_rad"), [(0.1, 0), (-0.7, 0), (3, 1.0)])
def test_a_tone_that_hides_the_offsets_is_not_taken_for_one(rng, cycles, wander_rad):
    found = slow_tone(rng, cycles, wander_rad=wander_rad)
    assert SLOW_TONE in found.warnings
    assert np.linalg.norm(found.dc_offset) < 1.1 * np.linalg.norm(OFFSETS)
    assert (np.abs(found.dc_offset - OFFSETS) < 3 * found.uncertainty["dc_offset"]).all()


def test_a_tone_off_the_carrier_crosses_the_array_at_its_own_wavelength(rng):
    paths = 4.8 * np.arange(4) * np.sin(np.radians(40)) * 29e6 / 299792458
    samples = np.exp(2j * np.pi * (np.arange(2000) / 2.4 - paths[:, None]))
    samples += 0.01 * complex_normal(rng, 4, 2000)
    found = calibration.measure(samples, Setup(4, 4.8, 28e6, 2.4e6), Placement(40))
    np.testing.assert_allclose(found.gain, 1, atol=0.003)


def test_the_measured_references_of_one_cycle_raise_no_alarm(data):
    setup = Setup(4, recordings.RIG["spacing_m"], 916e6, 500e3)
    for _, files in recordings.listing(data)[::3]:
        samples = np.array([np.fromfile(f, np.complex64)[100:900] for f in files])
        assert SLOW_TONE not in calibration.measure(samples, setup, Placement()).warnings
