"""`toeplitz` is the baseline that knows the array's geometry.

    R = I + (1 - w) F (S - I)+ F + w M,    F = M (M + k I)^-1.

S is a block's (N, N) sample covariance in unit noise, and M is S - I averaged over equal
displacements between elements. That step is known as lag redundancy averaging, as in
arXiv:1912.11552. The blend is ours, and `common.diagonal_average` gives its w and k.
"""

import numpy as np

from analysis.estimators.common.diagonal_average import blend
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Slot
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
    marker="D",
)
