"""The user's channel must be found from dwells that share no common phase."""

import numpy as np

from analysis.array.geometry import UniformLine, steering
from analysis.hybrid.angles import grid
from analysis.hybrid.probing import opening_probes
from analysis.hybrid.user import estimate_channel
from analysis.numerics import adjoint, complex_normal, power
from tests.analysis.hybrid.probing import PHASER, ideal


def test_the_users_channel_is_retrieved_without_the_dwells_phases(rng):
    matches = []
    for _ in range(20):
        channel = steering(8, rng.uniform(-0.5, 0.5, 3)) @ complex_normal(rng, 3)
        beams = 10 * adjoint(ideal().matrix(opening_probes(PHASER, 8, rng)))
        heard = beams @ channel * np.exp(2j * np.pi * rng.random((8, 1)))
        found = estimate_channel(heard + complex_normal(rng, 8, 2), beams, grid(UniformLine(8)))
        matches.append(power(np.vdot(found, channel)) / power(found).sum() / power(channel).sum())
    assert np.mean(matches) > 0.97
