"""Quantized weights must come near the best SINR that the analog stage allows."""

from itertools import product

import numpy as np

from analysis.array.geometry import steering
from analysis.combiner import combine
from analysis.hybrid.stage import AnalogStage, GainLaw, Layout
from analysis.hybrid.weights import behind, design
from analysis.numerics import decibels, from_spectrum
from tests.analysis.hybrid.probing import PHASER, ideal


def test_fine_weights_reach_the_digital_combiner_through_any_gain_law(rng):
    law = GainLaw(np.array([0, 0.5, 1]), np.array([0, 0.3 * np.exp(0.2j), 1]), -1)
    gains = np.exp(2j * np.pi * rng.random(8)) * rng.uniform(0.7, 1.3, 8)
    stage = AnalogStage(PHASER, gains, np.ones(8), np.zeros(2), law)
    interference, channel = from_spectrum(steering(8, [0.1]), np.array([30])), np.ones(8) + 0j
    weights = design(stage, interference, channel)
    digital = combine(interference + np.diag(stage.input_noise), channel).predicted_sinr
    assert 0.98 * digital < weights.sinr(stage, interference, channel) <= digital
    np.testing.assert_allclose(weights.analog, PHASER.quantize(weights.analog), atol=1e-12)


def test_coarse_weights_come_near_an_exhaustive_search(rng):
    stage, gaps = ideal(Layout((0, 0, 0, 1, 1, 1), 2, 0)), []
    for _ in range(8):
        interference = from_spectrum(steering(6, rng.random(2)), np.array([20, 10]))
        channel = steering(6, rng.random(1))[:, 0]
        best = max(
            behind(stage, 1j ** np.array([0, a, b, 0, c, d]), interference, channel).predicted_sinr
            for a, b, c, d in product(range(4), repeat=4)
        )
        gaps.append(decibels(best / design(stage, interference, channel).predicted_sinr))
    assert min(gaps) > -1e-9
    assert np.mean(gaps) < 0.7
