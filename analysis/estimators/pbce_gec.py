"""`pbce-gec` is PBCE with gridless estimation and clustering (GEC): R = Π (S - I) Π + I.

S is a block's (N, N) sample covariance in unit noise. Angles are found in each snapshot and put
into clusters of equal size, and Π projects on the clusters' heads. Source: arXiv:2304.14871,
Sections III and IV-C. `pbce.formula` has our regularization.
"""

from analysis.estimators.pbce import gec
from analysis.estimators.pbce.gec_tracker import GecTracker
from analysis.estimators.pbce.projection import projecting
from analysis.estimators.pbce.search import Angles, Search
from analysis.estimators.slot import Slot
from analysis.performance.theory import program_operations


def windows(slot: Slot, index: int, search: Search) -> list[Angles]:
    """Return the angles in each snapshot of that block."""
    return slot.shared(("windows", index), lambda: gec.windows(slot.blocks[index], search))


def _find(slot: Slot, index: int, search: Search) -> Angles:
    block, found = slot.blocks[index], windows(slot, index, search)
    if slot.forgetting:
        tracker: GecTracker = slot.memory.setdefault("clusters", GecTracker(slot.forgetting))
        return tracker.follow(found, block, search.paths)
    return gec.ranked(gec.cluster([one.phase_shifts for one in found], search.paths), found, block)


ESTIMATOR = projecting(
    "pbce-gec",
    "PBCE, with angles found in each snapshot and then put into clusters of equal size.",
    _find,
    remembers=True,
    colour="#009e73",
    marker="^",
    operations=lambda elements, count, paths: count**1.7 + program_operations(elements, 1),
)
