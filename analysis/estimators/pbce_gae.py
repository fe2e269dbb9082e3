"""PBCE with gridless angle estimation (GAE)."""

from analysis.estimators.pbce import gae
from analysis.estimators.pbce.projection import projecting
from analysis.performance.theory import program_operations

ESTIMATOR = projecting(
    "pbce-gae",
    "PBCE, with gridless angles from one atomic-norm fit to all the snapshots.",
    lambda slot, index, search: gae.find(slot.blocks[index], search),
    colour="#0072b2",
    operations=lambda elements, count, paths: program_operations(elements, count),
)
