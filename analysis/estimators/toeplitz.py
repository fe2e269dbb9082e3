"""toeplitz: the baseline that knows the array's geometry."""

import numpy as np

from analysis.estimators.common.diagonal_average import blend
from analysis.estimators.interface import Estimator, Slot
from analysis.numerics import ComplexArray


def _on_blocks(slot: Slot) -> ComplexArray:
    samples = np.array([block.covariance for block in slot.blocks])
    return blend(samples, np.array([block.count for block in slot.blocks]), slot.blocks[0])


ESTIMATOR = Estimator(
    "toeplitz",
    "The sample covariance, blended with its own average along the diagonals.",
    _on_blocks,
    why_not="it starts from the sample covariance of all the elements",
    family="baseline",
    needs_grid=True,
    colour="#009e73",
)
