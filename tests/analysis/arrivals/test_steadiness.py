"""The survey must tell a scene that changes from one that only fades or switches."""

import numpy as np
import pytest

from analysis.array.geometry import UniformLine
from analysis.numerics import complex_normal
from analysis.simulation.scene import SceneModel
from tests.analysis.arrivals.surveys import arrivals, azimuths


@pytest.mark.parametrize("elements", [4, 8, 16, 32])
@pytest.mark.parametrize("frames", [2, 5, 30])
def test_a_scene_that_is_drawn_anew_gives_none(rng, elements, frames):
    line = UniformLine(elements)
    result = arrivals(rng, line, *(SceneModel(line).draw(rng).signatures for _ in range(frames)))
    assert (result.found, result.steady) == ((), False)


@pytest.mark.parametrize(("beamwidths", "steady"), [(0.05, True), (0.5, False), (3, False)])
def test_a_source_may_move_only_a_little(rng, beamwidths, steady):
    line = UniformLine(16)
    track = np.degrees(np.linspace(0, beamwidths / 8, 20))
    assert arrivals(rng, line, *(10 * line.steering([at]) for at in track)).steady == steady


@pytest.mark.parametrize("elements", [4, 16])
def test_fading_bursts_and_a_late_start_are_steady(rng, elements):
    line = UniformLine(elements)
    two = 10 * line.steering([-30, 20])
    for frames in (
        [two @ complex_normal(rng, 2, 1) for _ in range(20)],
        [two * (rng.random(2) < 0.3) for _ in range(40)],
        [two * [0.3, frame >= 5] for frame in range(10)],
    ):
        assert sorted(azimuths(arrivals(rng, line, *frames))) == pytest.approx([-30, 20], abs=0.5)
