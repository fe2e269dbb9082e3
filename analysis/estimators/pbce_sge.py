"""`pbce-sge` is PBCE with subspace gridless estimation (SGE): R = Π (S - I) Π + I.

S is a block's (N, N) sample covariance in unit noise. Π projects on the strongest atoms of the
atomic-norm program for a square root of S - I, whose size does not grow with T. Source:
arXiv:2304.14871, Sections III and IV-B. `pbce.formula` has our regularization.
"""

import numpy as np

from analysis.estimators.pbce.gae import strongest_atoms
from analysis.estimators.pbce.projection import projecting
from analysis.estimators.pbce.search import Angles, Search
from analysis.estimators.slot import Slot
from analysis.performance.theory import program_operations


def _find(slot: Slot, index: int, search: Search) -> Angles:
    block = slot.blocks[index]
    root = block.signal_root(search.paths)
    if root.shape[1] == 0:
        return Angles(np.empty(0))
    # Scaled so that the columns' mean outer product is the covariance, as that of snapshots is.
    return strongest_atoms(root * np.sqrt(root.shape[1]), block, search, block.count)


ESTIMATOR = projecting(
    "pbce-sge",
    "PBCE, with gridless angles from a fit to the signal subspace alone.",
    _find,
    colour="#56b4e9",
    marker="v",
    operations=lambda elements, count, paths: elements**3 + program_operations(elements, paths),
)
