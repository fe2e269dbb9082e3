"""Each fault of a channel or of the reference must be named, and a sound one must pass."""

import numpy as np
import pytest

import calibration
from analysis.numerics import complex_normal
from calibration import Placement, Setup
from tests.calibration.references import CARRIER_HZ, GAINS, SETUP, reference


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


def test_a_second_source_is_named(rng):
    samples = reference(rng) + 0.3 * reference(rng, angle_deg=40)
    assert "An interferer" in " ".join(calibration.measure(samples, SETUP, Placement()).warnings)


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
