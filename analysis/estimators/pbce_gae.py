"""`pbce-gae` is PBCE with gridless angle estimation (GAE): R = Π (S - I) Π + I.

S is a block's (N, N) sample covariance in unit noise. Π projects on the strongest atoms of the
atomic-norm program for all T snapshots. Source: arXiv:2304.14871, Sections III and IV-A.
`pbce.formula` has the formula and our regularization.
"""

from analysis.estimators.pbce import gae
from analysis.estimators.pbce.projection import projecting
from analysis.performance.theory import program_operations

ESTIMATOR = projecting(
    "pbce-gae",
    "PBCE, with gridless angles from one fit to all the snapshots.",
    lambda slot, index, search: gae.find(slot.blocks[index], search),
    colour="#0072b2",
    marker="o",
    operations=lambda elements, count, paths: program_operations(elements, count),
)
