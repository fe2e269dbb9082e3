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


def test_a_few_frames_of_fading_rays_are_steady(rng):
    line, angles = UniformLine(16), [-50, -10, 20, 45]
    frames = [10 * line.steering(angles) @ complex_normal(rng, 4, 1) for _ in range(4)]
    assert sorted(azimuths(arrivals(rng, line, *frames))) == pytest.approx(angles, abs=0.5)


def test_a_weak_source_that_moves_is_seen_beside_a_strong_one_that_stays(rng):
    line = UniformLine(16)
    before, after = (line.steering([-30, weak_deg]) * [30, 4] for weak_deg in (20, 27))
    assert not arrivals(rng, line, *[before] * 8, *[after] * 8).steady


def test_a_source_that_wanders_to_and_fro_is_not_steady(rng):
    line, angles = UniformLine(16), rng.permutation(np.linspace(-6, 6, 8))
    assert not arrivals(rng, line, *(10 * line.steering([at]) for at in angles)).steady
