"""This module runs GEC over time as the paper does: new angles join the existing clusters."""

import numpy as np

from analysis.array.geometry import wrap
from analysis.dsp.observation import Observation
from analysis.estimators.pbce.gec import ranked
from analysis.estimators.pbce.search import Angles
from analysis.numerics import RealArray, power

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
        self._sums = np.empty(0, dtype=complex)

    def follow(self, windows: list[Angles], observation: Observation, paths: int) -> Angles:
        """Add the windows' angles, and return the heads of the `paths` fullest clusters."""
        for window in windows:
            self._add(window.phase_shifts, 1 / observation.elements)
        # Lone points tie. The stronger came first, and rounding errors must not overrule that.
        order = np.argsort(-np.abs(self._sums).round(TIE_DECIMALS), kind="stable")
        fullest = self._sums[order[:paths]]
        return ranked(wrap(np.angle(fullest) / (2 * np.pi)), windows, observation)

    def _add(self, phase_shifts: RealArray, beamwidth: float) -> None:
        """Add one window. A point over half a beamwidth from every free head starts a cluster."""
        from scipy.optimize import linear_sum_assignment

        sums = self._forgetting * self._sums[np.abs(self._sums) > FORGOTTEN]
        points, gate = np.exp(2j * np.pi * phase_shifts), (np.pi * beamwidth) ** 2
        distances = power(points[:, None] - sums / np.abs(sums))
        rows, columns = linear_sum_assignment(np.minimum(distances, gate))
        near = distances[rows, columns] < gate
        sums[columns[near]] += points[rows[near]]
        self._sums = np.append(sums, np.delete(points, rows[near]))
