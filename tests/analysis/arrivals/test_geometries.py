"""The survey must give what each shape of array can see, and name its ambiguities."""

import numpy as np
import pytest

from analysis.array.geometry import PlacedArray
from analysis.arrivals.survey import ArrivalSurvey
from analysis.numerics import complex_normal, sample_covariance
from tests.analysis.arrivals.surveys import arrivals


def circle(radius, elements):
    angles = 2 * np.pi * np.arange(elements) / elements
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


SMALL_CIRCLE, CIRCLE = circle(0.29, 5), circle(1.3, 16)
UPRIGHT_PANEL = 0.5 * np.array([(x, 0, z) for x in range(6) for z in range(3)])
LINE_WITH_A_GAP = 0.5 * np.array([(x, 0) for x in range(17) if x != 5])
SOLID = np.random.default_rng(0).uniform(0, 1.5, (16, 3))


def wave(array, azimuth_deg, elevation_deg):
    az, el = np.radians([azimuth_deg, elevation_deg])
    toward = [-np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]
    return 18 * array.toward(np.array([toward]))


@pytest.mark.parametrize(
    ("positions", "direction", "elevation", "words"),
    [
        (SMALL_CIRCLE, (40, 0), None, ""),
        (SMALL_CIRCLE, (140, 4), None, ""),
        (CIRCLE, (-179.5, 40), 40, "above from below"),
        (UPRIGHT_PANEL, (30, -20), -20, ""),
        (SOLID, (-120, -35), -35, ""),
        (LINE_WITH_A_GAP, (-62, 0), None, ""),
        (np.outer([2, 0, 3, 1], [0.4, 0.3]), (10, 0), None, "mirror image"),
        (np.arange(6) * 0.2, (75, 0), None, ""),
        (np.arange(6) * 1.0, (20, 0), None, "could as well come from -41°"),
    ],
)
def test_every_geometry_gives_what_it_can_see(rng, positions, direction, elevation, words):
    array = PlacedArray.of(positions)
    result = arrivals(rng, array, wave(array, *direction))
    (found,) = result.found
    assert found.azimuth_deg == pytest.approx(direction[0], abs=0.4)
    assert found.elevation_deg == pytest.approx(elevation, abs=0.5)
    assert words in result.note if words else not result.note


def test_scale_order_and_origin_change_nothing(rng):
    positions, order = CIRCLE, rng.permutation(16)
    noise = np.where(np.arange(16) == 3, np.inf, rng.uniform(0.3, 3, 16))
    signal = PlacedArray.of(positions).steering([100, -20]) * [9, 4] @ complex_normal(rng, 2, 200)
    signal += np.sqrt(np.minimum(noise, 1e6))[:, None] * complex_normal(rng, 16, 200)

    def found(rows, scale, origin):
        gathered = ArrivalSurvey(PlacedArray.of(positions[rows] + origin), noise[rows] * scale**2)
        gathered.add(sample_covariance(scale * signal[rows]), 200)
        return np.array([(each.azimuth_deg, each.level_db) for each in gathered.result().found])

    plain = found(np.arange(16), 1, 0)
    assert plain[:, 0] == pytest.approx([100, -20], abs=0.3)
    np.testing.assert_allclose(found(order, 1e-7, 5.3), plain, atol=1e-3)
