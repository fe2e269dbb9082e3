"""`pbce-id` is PBCE that is told the true angles: R = Π (S - I) Π + I.

S is a block's (N, N) sample covariance in unit noise, and Π projects on the true steering vectors.
It shows what a perfect way of finding angles would give. Source: arXiv:2304.14871, Section III, and
PBCE-ID among its compared solutions. `pbce.formula` has our regularization.
"""

import numpy as np

from analysis.errors import AnalysisError
from analysis.estimators import pbce_beam
from analysis.estimators.interface import Estimator
from analysis.estimators.pbce.formula import project
from analysis.estimators.slot import Estimate, Slot
from analysis.numerics import RealArray


def _given(slot: Slot) -> RealArray:
    """Return the true phase shifts, or raise AnalysisError if there are none."""
    if slot.true_phase_shifts is None or not np.isfinite(slot.true_phase_shifts).all():
        raise AnalysisError("pbce-id needs the true angles: pass them as finite `phase_shifts`.")
    grid = slot.array.grid
    assert grid is not None
    if np.shape(slot.true_phase_shifts)[1:] != (2,) and len(grid.shape) == 2:
        raise AnalysisError("On a panel, give pbce-id's `phase_shifts` as (paths, 2).")
    return grid.wrapped(grid.by_axis(slot.true_phase_shifts))


def _on_blocks(slot: Slot) -> list[Estimate]:
    given = _given(slot)
    ranked = (given[np.argsort(-block.beam_powers(given))] for block in slot.blocks)
    return [
        Estimate(project(block, shifts, slot.regularize), shifts)
        for block, shifts in zip(slot.blocks, ranked, strict=True)
    ]


ESTIMATOR = Estimator(
    "pbce-id",
    "PBCE, given the true angles. Only the emulator knows them.",
    _on_blocks,
    lambda slot: [Estimate(pbce_beam.project(slot, _given(slot)), _given(slot))],
    family="paper",
    projects=True,
    needs_full_grid=True,
    needs_truth=True,
    colour="#6a3d9a",
    marker="2",
)
