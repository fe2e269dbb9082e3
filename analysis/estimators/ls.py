"""Least squares: the sample covariance, which is singular for T < N."""

import numpy as np

from analysis.estimators.interface import Estimate, Estimator, Slot, each_block
from analysis.numerics import ComplexArray, positive_part


def _on_dwells(slot: Slot) -> ComplexArray:
    """The solution is indefinite, which gives no combiner, so its negative part is dropped."""
    assert slot.dwells is not None
    return positive_part(slot.dwells.least_squares(np.eye(slot.array.elements)))[None]


ESTIMATOR = Estimator(
    "ls",
    "Least squares: the plain sample covariance, which is the paper's baseline.",
    each_block(lambda block: Estimate(block.covariance, _snapshots=block.snapshots)),
    _on_dwells,
    family="baseline",
    colour="#000000",
)
