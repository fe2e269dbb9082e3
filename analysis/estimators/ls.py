"""`ls` is the least-squares estimate, which is the sample covariance: R = S = Y Y^H / T.

Y holds a block's (N, T) snapshots in unit noise, and R is (N, N). It is singular for T < N. This is
the baseline of the PBCE paper (arXiv:2304.14871, Section II-B). On a hybrid array we take the least
Hermitian matrix that best explains the dwells.
"""

import numpy as np

from analysis.estimators.interface import Estimator, each_block
from analysis.estimators.slot import Estimate, Slot
from analysis.numerics import ComplexArray, positive_part


def _on_dwells(slot: Slot) -> ComplexArray:
    """Return the least-squares fit without its negative part, which would give no combiner."""
    assert slot.dwells is not None
    return positive_part(slot.dwells.least_squares(np.eye(slot.array.elements)))[None]


ESTIMATOR = Estimator(
    "ls",
    "Least squares: the plain sample covariance, which is the paper's baseline.",
    each_block(lambda block: Estimate(block.covariance, snapshots=block.snapshots)),
    _on_dwells,
    family="baseline",
    colour="#000000",
    marker="o",
)
