"""Maximum-ratio combining: the interference's power without its direction."""

import numpy as np

from analysis.estimators.common.shrinkage import shrink
from analysis.estimators.interface import Estimator, Slot, each_block
from analysis.numerics import ComplexArray, power


def _on_dwells(slot: Slot) -> ComplexArray:
    assert slot.dwells is not None
    excess = np.einsum("kcc->", slot.dwells.covariances - slot.dwells.identity).real
    level = max(excess, 0.0) / max(power(slot.dwells.beams).sum(), 1e-300)
    return np.asarray(level * np.eye(slot.array.elements, dtype=complex)[None])


ESTIMATOR = Estimator(
    "mrc",
    "Maximum-ratio combining, which ignores where the interference comes from.",
    each_block(lambda block: shrink(block, 1.0)),
    _on_dwells,
    family="baseline",
    colour="#999999",
)
