"""IQ imbalance must be measured, and not confused with a real-valued reference."""

import numpy as np
import pytest

import calibration
from analysis.numerics import complex_normal
from calibration import Placement
from tests.calibration.references import GAINS, SETUP, reference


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
