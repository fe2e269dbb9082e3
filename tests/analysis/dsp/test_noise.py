"""The noise floor must be found beside interference."""

import numpy as np
import pytest

from analysis.array.geometry import UniformLine
from analysis.dsp.noise import noise_floor
from analysis.simulation.scene import SceneModel


@pytest.mark.parametrize("count", [12, 400])
def test_the_noise_floor_is_found_under_strong_interference(rng, count):
    model = SceneModel(UniformLine(16), rot_db=30, interferers=3)
    floors = [noise_floor(3 * model.draw(rng).snapshots(count, rng)).power for _ in range(30)]
    assert np.median(floors) == pytest.approx(9, rel=0.1)
