"""This module runs GEC over time as the paper does: new angles join the existing clusters."""

import numpy as np

from analysis.dsp.observation import Observation
from analysis.estimators.pbce.gec import as_phase_shifts, as_points, ranked, squared_distances
from analysis.estimators.pbce.search import Angles
from analysis.numerics import ComplexArray, IntArray, RealArray

#: A cluster whose weight has fallen to this share of one point's is dropped, as it cannot rank.
FORGOTTEN = 0.05
#: Weights that agree to this many decimals are tied, and differ only by rounding.
TIE_DECIMALS = 9


class GecTracker:
    """A GecTracker keeps GEC's clusters from one block to the next.

    A cluster is the weighted sum of its points on the unit circle. It takes at most one point from
    each window, which keeps the sizes equal as in the paper.

    forgetting: the weight that is left of a window after the next, between 0 and 1.
    """

    def __init__(self, forgetting: float) -> None:
        self._forgetting = forgetting
        self._sums = np.empty((0, 1), dtype=complex)

    def follow(self, windows: list[Angles], observation: Observation, paths: int) -> Angles:
        """Add the windows' angles, and return the heads of the `paths` fullest clusters."""
        grid = observation.grid
        self._sums = self._sums.reshape(len(self._sums), len(grid.shape))
        for window in windows:
            self._add(as_points(grid.by_axis(window.phase_shifts)), np.array(grid.shape))
        # Lone points tie. The stronger came first, and rounding errors must not overrule that.
        order = np.argsort(-self._weights().round(TIE_DECIMALS), kind="stable")
        return ranked(as_phase_shifts(self._sums[order[:paths]]), windows, observation)

    def _weights(self) -> RealArray:
        return np.asarray(np.abs(self._sums).min(axis=1))

    def _add(self, points: ComplexArray, shape: IntArray) -> None:
        """Add one window. A point over half a beamwidth from every free head starts a cluster."""
        from scipy.optimize import linear_sum_assignment

        sums = self._forgetting * self._sums[self._weights() > FORGOTTEN]
        in_half_beams = shape / np.pi
        distances = squared_distances(points * in_half_beams, sums / np.abs(sums) * in_half_beams)
        rows, columns = linear_sum_assignment(np.minimum(distances, 1))
        near = distances[rows, columns] < 1
        sums[columns[near]] += points[rows[near]]
        self._sums = np.vstack([sums, np.delete(points, rows[near], axis=0)])
