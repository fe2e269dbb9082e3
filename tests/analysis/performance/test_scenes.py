"""The number of independent scenes must be learnt from a capture's own frames."""

import numpy as np
import pytest

from analysis.performance.scenes import SceneSurvey
from tests import held_scenes
from tests.held_scenes import draw, pool, survey


@pytest.mark.parametrize(("frames", "hold"), [(20, 1), (20, 5), (80, 5), (80, 20), (400, 20)])
def test_the_length_of_a_scene_is_learnt_from_the_frames(rng, frames, hold):
    found = [survey(pool(), draw(rng, frames, hold)) for _ in range(15)]
    assert np.median([one.frames_each for one in found]) == pytest.approx(hold, rel=0.25)
    assert np.mean([one.enough for one in found]) == pytest.approx(
        int(frames >= 12 * hold), abs=0.1
    )
    assert not any(one.still for one in found)


def test_a_scene_that_holds_still_is_told_from_one_that_changes_once():
    held = [(7, frame % held_scenes.FRAMES) for frame in range(80)]
    assert (survey(pool(), held).still, survey(pool(), held).enough) == (True, True)
    changed = survey(pool(), [*held[:70], *((8, frame) for frame in range(10))])
    assert (changed.still, changed.enough) == (False, False)


def test_a_level_that_is_held_counts_as_a_scene_though_the_directions_stay(rng):
    scenes, (*directions, levels) = SceneSurvey(), pool().described(0, 0)
    for level in np.repeat(rng.normal(0, 1, 12), 10):
        scenes.add((*directions, levels + level))
    assert not scenes.result().still
    assert 5 < scenes.result().frames_each < 25
