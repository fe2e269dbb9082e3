"""A link must follow the array's geometry, and fade as its transmitter moves."""

from functools import partial

import numpy as np
import pytest
from scipy import special

from analysis.array.geometry import PlacedArray, UniformLine
from analysis.simulation.channels.link import ideal_response
from analysis.simulation.channels.rays import Rays

LINE = partial(ideal_response, UniformLine(4))


def test_a_line_answers_alike_as_a_line_and_by_its_places(rng):
    placed, angles = PlacedArray.of(0.5 * np.arange(4)), rng.uniform(-90, 90, (2, 9))
    np.testing.assert_allclose(ideal_response(placed, *angles), LINE(*angles))


@pytest.mark.parametrize("moved", [0.1, 0.38, 0.6])
def test_rays_decorrelate_as_in_clarkes_model(rng, moved):
    (link,) = Rays(user_rays=20000).draw(rng, LINE, None, np.empty(0))
    correlation = np.vdot(link.gains()[0], link.gains(moved)[0])
    assert correlation == pytest.approx(special.j0(2 * np.pi * moved), abs=0.03)
