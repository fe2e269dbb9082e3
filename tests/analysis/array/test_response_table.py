"""A response table must interpolate between its measured directions."""

import numpy as np

from analysis.array.response_table import ResponseTable
from tests.calibration.tables.plane_waves import GRID, waves


def test_interpolation_survives_gains_and_a_random_phase_for_each_direction():
    rng = np.random.default_rng(1)
    gains = rng.uniform(0.3, 1, (6, 1)) * np.exp(7j * rng.random((6, 1)))
    table = ResponseTable(gains * waves(*GRID) * np.exp(7j * rng.random(len(GRID[0]))), *GRID)
    between = rng.uniform(-58, 58, 200), rng.uniform(-18, 18, 200)
    ratios = table.toward(*between) / (gains * waves(*between))
    assert np.abs(ratios / ratios[0] - 1).max() < 0.06
    np.testing.assert_allclose(table.toward(*GRID), table.responses, atol=1e-6)
    np.testing.assert_allclose(table.toward(100, 0), table.toward(60, 0), atol=1e-6)
