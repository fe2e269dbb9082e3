"""`auto` is the covariance that is expected, given one block. It is ours, and not the paper's.

    R = I + (1 - u/2) A + u K

is its core, with (N, N) matrices in unit noise. K = sum_m p_m a_m a_m^H is the angular spectrum
that the snapshots show, and A is their second moment once K has cleaned them of noise. u is the
share expected from interferers that were not seen. `auto.posterior` has each step.
"""

import numpy as np

from analysis.estimators import pbce_beam
from analysis.estimators.auto.dictionary import dictionary
from analysis.estimators.auto.directions import Directions
from analysis.estimators.auto.fitted_dictionary import (
    SEARCHED_PER_ELEMENT,
    fitted_dictionary,
    suits,
)
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Estimate, Slot
from analysis.hybrid import angles, auto


def _on_blocks(slot: Slot) -> list[Estimate]:
    from analysis.estimators.auto.frame_spectrum import Past, Recalled
    from analysis.estimators.auto.posterior import estimate  # These load the compiler.

    first, past = slot.blocks[0], Recalled()
    if slot.forgetting:
        live = first.element_gains > 0
        memory = slot.memory.setdefault("past", Past(slot.forgetting))
        each = np.array([block.covariance[np.ix_(live, live)] for block in slot.blocks])
        past = memory.recall(each, dictionary(first, slot.manifold))
    # Earlier frames hold directions that this block may not show, and those need the full grid.
    if suits(first, slot.manifold) and not past.frames:
        searched = SEARCHED_PER_ELEMENT * first.live_elements
        each_fit = (estimate(b, fitted_dictionary(b), past, False, searched) for b in slot.blocks)
    else:
        fixed = Directions(dictionary(first, slot.manifold))
        on_a_line = first.placed is None and slot.manifold is None
        each_fit = (estimate(b, fixed, past, on_a_line, fixed.atoms.shape[1]) for b in slot.blocks)
    return [Estimate(*fit) for fit in each_fit]


def _on_dwells(slot: Slot) -> list[Estimate]:
    """Return the expected interference on a hybrid array, with its angles if that is a grid."""
    assert slot.dwells is not None
    phase_shifts, waves = (
        (np.empty(0), None) if slot.array.grid is None else pbce_beam.waves(slot, None)
    )
    atoms, spectrum = angles.grid(slot.array), pbce_beam.spectrum(slot)
    return [Estimate(auto.expected(slot.dwells, atoms, spectrum, waves), phase_shifts)]


ESTIMATOR = Estimator(
    "auto",
    "Learns the angular spectrum, and how far to trust the array model, on any geometry.",
    _on_blocks,
    _on_dwells,
    family="ours",
    finds_angles=True,
    remembers=True,
    colour="#c4112f",
    marker="s",
    compiled_modules=(
        "_jit.kernels.hermitian",
        "dsp.sparse_bayes",
        "estimators.auto.strengths",
        "estimators.pbce.line_fit",
    ),
)
