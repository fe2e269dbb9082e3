"""This module makes an estimator of any angle search, by following it with the PBCE formula."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from analysis.estimators.interface import Estimator
from analysis.estimators.pbce.formula import project
from analysis.estimators.pbce.path_count import waves_above_noise
from analysis.estimators.pbce.search import Angles, Search
from analysis.estimators.slot import Estimate, Slot

#: The angles in the slot's block of that number.
Finder = Callable[[Slot, int, Search], Angles]
#: The compiled code that the path count needs, and that which the atomic-norm program adds to it.
COUNTING = ("estimators.pbce.line_fit",)
SOLVING = (
    *COUNTING,
    "_jit.kernels.hermitian",
    "estimators.pbce.atomic_norm.newton",
    "estimators.pbce.atomic_norm.vandermonde",
)
NEEDS_SNAPSHOTS = "its atomic-norm program takes every element's samples at once"


def _estimates(find: Finder, slot: Slot) -> list[Estimate]:
    estimates = []
    for index, block in enumerate(slot.blocks):
        count = partial(waves_above_noise, block)
        counted = None if slot.paths else slot.shared(("paths", index), count)
        paths = len(counted.phase_shifts) if counted else slot.paths or 0
        search, angles = Search(paths, slot.eta, slot.solver, counted), Angles(np.empty(0))
        if paths:
            angles = slot.shared((find, index), partial(find, slot, index, search))
        covariance = project(block, angles.phase_shifts, slot.regularize)
        estimates.append(Estimate(covariance, angles.phase_shifts, angles.converged, paths))
    return estimates


def projecting(name: str, description: str, find: Finder, **traits: Any) -> Estimator:
    """Return the estimator that runs PBCE on the angles that `find` gives.

    traits: further fields of `Estimator`.
    """
    usual: dict[str, Any] = {
        "family": "paper",
        "why_not": NEEDS_SNAPSHOTS,
        "compiled_modules": SOLVING,
    }
    return Estimator(
        name,
        description,
        partial(_estimates, find),
        projects=True,
        finds_angles=True,
        needs_full_grid=True,
        **usual | traits,
    )
