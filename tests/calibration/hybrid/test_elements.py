"""Every element of a hybrid array must be calibrated through its few chains."""

import numpy as np
import pytest

import calibration
from analysis.hybrid.stage import Layout
from analysis.numerics import complex_normal
from calibration import Placement, Setup, storage
from calibration.hybrid.chains import of_chains
from calibration.hybrid.elements import measure_hybrid


def test_a_wandering_tone_calibrates_as_well_as_a_sequence(rng, tmp_path):
    """The tone is like an HB100's, on a model that shares no code with the emulator."""
    layout = Layout((1, 1, 1, 1, 0, 0, 0, 0), 7, 7)
    gains = rng.uniform(0.8, 1.2, 8) * np.exp(2j * np.pi * rng.random(8))
    settings = []

    def listen(weights):
        settings.append(weights)
        cycles = rng.uniform(0.1, 0.2) * np.arange(8192) + rng.random()
        heard = 10 * np.outer(gains, np.exp(2j * np.pi * cycles)) + complex_normal(rng, 8, 8192)
        weighted = weights.conj()[:, None] * heard
        sums = np.array([weighted[4:].sum(axis=0), weighted[:4].sum(axis=0)])
        return weights, sums + 0.5 * complex_normal(rng, 2, 8192) + 0.3

    setup = Setup(8, 0.015, 10.5e9, 3.84e6, chain_of=layout.chain_of)
    storage.save(measure_hybrid(listen, layout, setup, Placement()), tmp_path / "cal.h5")
    made = calibration.load(tmp_path / "cal.h5")
    assert (made.reference_kind, made.warnings, made.analog.settings) == ("tone", (), len(settings))
    assert len(settings) <= 16
    np.testing.assert_allclose(made.gain, gains / gains[0], rtol=0.01)
    assert made.noise_power == pytest.approx(1, rel=0.1)
    assert made.analog.chain_noise_power == pytest.approx(0.25, rel=0.1)
    np.testing.assert_allclose(of_chains(made).dc_offset, 0.3, atol=0.03)
