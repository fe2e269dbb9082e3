"""Scenes must have the levels that were asked for."""

import numpy as np
import pytest

from analysis.array.geometry import UniformLine
from analysis.numerics import power
from analysis.simulation.scene import SceneModel


@pytest.mark.parametrize("antennas", [1, 8])
def test_scenes_have_the_set_rot_and_snr_in_the_mean(rng, antennas):
    model = SceneModel(UniformLine(8), 10, interferer_antennas=antennas, user_snr_db=3)
    scenes = [model.draw(rng) for _ in range(3000)]
    assert np.mean([power(s.signatures).sum() / 8 for s in scenes]) == pytest.approx(10, rel=0.05)
    assert np.mean([power(s.user_channel) for s in scenes]) == pytest.approx(2, rel=0.05)
