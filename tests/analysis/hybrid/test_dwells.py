"""The dwells' likelihood, its derivatives and the least-squares fit must be consistent."""

import numpy as np
import pytest

from analysis.hybrid.dwells import Dwells, flatten
from analysis.numerics import adjoint, complex_normal, power
from tests.analysis.hybrid.probing import dwell_on


def test_least_squares_is_the_same_from_either_system(rng):
    snapshots, matrices = dwell_on(complex_normal(rng, 8, 2), 8, 5, rng)
    dwells = Dwells.whiten(snapshots, matrices, adjoint(matrices) @ matrices)
    twice = Dwells(np.tile(dwells.beams, (2, 1, 1)), np.tile(dwells.covariances, (2, 1, 1)), 5)
    fits = [each.least_squares(np.eye(8)) for each in (dwells, twice)]
    np.testing.assert_allclose(*fits, atol=1e-7)


def test_the_jacobian_gives_the_likelihoods_derivative(rng):
    factors, move = complex_normal(rng, 8, 2), complex_normal(rng, 8, 1)
    snapshots, matrices = dwell_on(complex_normal(rng, 8, 2), 8, 5, rng)
    dwells = Dwells.whiten(snapshots, matrices, adjoint(matrices) @ matrices)
    white, step = dwells.about(factors)[0], 1e-6 * move * [0, 1]
    rise = (dwells.about(factors + step)[1] - dwells.about(factors - step)[1]) / 2e-6
    assert -white.jacobian(factors, move, np.array([1]))[0] @ white.excess == pytest.approx(rise)
    assert power(flatten(dwells.covariances)).sum() == pytest.approx(
        power(dwells.covariances).sum()
    )
