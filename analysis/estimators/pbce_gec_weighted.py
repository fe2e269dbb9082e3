"""`pbce-gec-weighted` is our variant of `pbce-gec`: R = Π (S - I) Π + I.

S is a block's (N, N) sample covariance in unit noise. Π projects on the heads of clusters of any
size, in which each angle counts by its power. `pbce.gec.cluster_by_power` has the rule.
"""

from analysis.estimators.pbce import gec
from analysis.estimators.pbce.projection import projecting
from analysis.estimators.pbce.search import Angles, Search
from analysis.estimators.pbce_gec import windows
from analysis.estimators.slot import Slot


def _find(slot: Slot, index: int, search: Search) -> Angles:
    found = windows(slot, index, search)
    return gec.ranked(gec.cluster_by_power(found, search.paths), found, slot.blocks[index])


ESTIMATOR = projecting(
    "pbce-gec-weighted",
    "PBCE, with angles found in each snapshot and then clustered, weighted by their power.",
    _find,
    family="ours",
    by_default=False,
    colour="#7fc97f",
    marker=">",
)
