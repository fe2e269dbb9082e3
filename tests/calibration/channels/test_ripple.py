"""Ripple across the band must be measured and removed."""

import numpy as np
import pytest

import calibration
from analysis.numerics import complex_normal
from calibration import Placement
from tests.calibration.references import GAINS, SETUP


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
