"""`mrc` keeps the interference's power and ignores its direction: R = (trace S / N) I.

S is a block's (N, N) sample covariance in unit noise. The combiner R^-1 h is then a multiple of the
user's channel h, which is the textbook maximum-ratio combiner.
"""

import numpy as np

from analysis.estimators.common.shrinkage import shrink
from analysis.estimators.interface import Estimator, each_block
from analysis.estimators.slot import Slot
from analysis.numerics import TINY, ComplexArray, power


def _on_dwells(slot: Slot) -> ComplexArray:
    """Return the white interference that gives the dwells their power above the noise."""
    assert slot.dwells is not None
    excess = np.einsum("kcc->", slot.dwells.covariances - slot.dwells.identity).real
    level = max(excess, 0.0) / max(power(slot.dwells.beams).sum(), TINY)
    return np.asarray(level * np.eye(slot.array.elements, dtype=complex)[None])


ESTIMATOR = Estimator(
    "mrc",
    "Maximum-ratio combining, which ignores where the interference comes from.",
    each_block(lambda block: shrink(block, 1.0)),
    _on_dwells,
    family="baseline",
    colour="#999999",
    marker="1",
)
