"""`pbce-pooled` is the paper's method on the whole frame: R = Π (S - I) Π + I.

Π projects on the angles that SGE finds in all of the frame's snapshots. S is the (N, N) sample
covariance, in unit noise, of the blocks within the tuning's width. The parts are from
arXiv:2304.14871, Sections III and IV-B, and the pooling is ours.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from analysis.estimators.common.pooling import side_by_side, spans, widths
from analysis.estimators.interface import Estimator
from analysis.estimators.pbce.formula import project
from analysis.estimators.pbce.gae import COUNTED_SLACK, strongest_atoms
from analysis.estimators.pbce.path_count import count_paths
from analysis.estimators.pbce.projection import NEEDS_SNAPSHOTS, SOLVING
from analysis.estimators.pbce.search import Angles, Search
from analysis.estimators.slot import Estimate, Slot


def _angles(slot: Slot) -> Angles:
    """Return the frame's angles by SGE, whose cost does not grow with the snapshots."""
    every = side_by_side(slot.snapshots, range(len(slot.blocks)))
    frame = replace(slot.blocks[0], snapshots=every)
    paths = slot.paths or count_paths(frame)
    root = frame.signal_root(paths)
    if not root.shape[1]:
        return Angles(np.empty(0))
    search, slack = Search(paths, slot.eta, slot.solver), 1.0 if slot.paths else COUNTED_SLACK
    return strongest_atoms(root * np.sqrt(root.shape[1]), frame, search, frame.count, slack)


def _on_blocks(slot: Slot) -> list[Estimate]:
    angles, snapshots = slot.shared("frame's angles", lambda: _angles(slot)), slot.snapshots

    @cache
    def estimate(span: range) -> Estimate:
        pooled = replace(slot.blocks[0], snapshots=side_by_side(snapshots, span))
        covariance = project(pooled, angles.phase_shifts, slot.regularize)
        return Estimate(covariance, angles.phase_shifts, angles.converged, len(angles.phase_shifts))

    return [estimate(span) for span in spans(len(snapshots), slot.tuning)]


ESTIMATOR = Estimator(
    "pbce-pooled",
    "PBCE on a block and its neighbours, with the angles found from the whole frame.",
    _on_blocks,
    why_not=NEEDS_SNAPSHOTS,
    family="paper",
    projects=True,
    finds_angles=True,
    needs_full_grid=True,
    needs_neighbours=True,
    tunings=lambda slot: widths(*slot.snapshots.shape),
    colour="#08306b",
    marker="D",
    compiled_modules=SOLVING,
)
