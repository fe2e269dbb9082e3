"""Coherent rays, or a poor fit, get a note if a moved board or channel would look the same."""

import numpy as np
import pytest

from analysis.array.geometry import UniformLine
from tests.analysis.arrivals.surveys import arrivals

STALE = "A stale calibration explains"


@pytest.mark.parametrize(
    ("elements", "angles", "moved", "factor", "words"),
    [
        (4, [25], [2, 3], np.exp(1j * np.pi / 3), "2 rays do: one source at 25°"),
        (8, [5], [2], -1, "one source at 5°, with channel 2 moved"),
        (8, [-10], [4, 5, 6, 7], 1j, "at -10°, with channels 4 to 7 moved by +90°"),
        (16, [40], [4, 5, 6, 7], -0.5j, "channels 4 to 7 moved by -90° and -6.0 dB"),
        (16, [40, -15], range(8, 16), 1j, "2 sources at 40° and -15°"),
    ],
)
def test_a_moved_board_is_named(rng, elements, angles, moved, factor, words):
    array = UniformLine(elements)
    signatures = array.steering(angles) * [30, 12][: len(angles)]
    signatures[list(moved)] *= factor
    result = arrivals(rng, array, signatures)
    assert STALE in result.note
    assert words in result.note


@pytest.mark.parametrize(("elements", "most"), [(4, 1), (8, 0)])
def test_true_pairs_of_rays_are_seldom_doubted(rng, elements, most):
    """On four elements a pair can happen to be the same as a moved board."""
    array, results = UniformLine(elements), []
    for _ in range(15):
        amplitudes = [20, 10 * np.exp(2j * np.pi * rng.random())]
        rays = array.steering([rng.uniform(10, 50), rng.uniform(-50, -15)]) @ amplitudes
        results.append(arrivals(rng, array, rays[:, None]))
    assert sum(len(result.found) == 2 for result in results) > 12
    assert sum(STALE in result.note for result in results) <= most
