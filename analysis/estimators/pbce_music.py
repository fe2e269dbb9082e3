"""`pbce-music` is PBCE with the angles from MUSIC: R = P (S - I) P + I.

S is a block's (N, N) sample covariance in unit noise. P projects on the steering vectors a at the
highest peaks of 1 / |V^H a|^2, where V spans the noise subspace of S. Source: arXiv:2304.14871,
Sections III and IV-D. `pbce.formula` has our regularization.
"""

import numpy as np

from analysis.array.geometry import wrap
from analysis.dsp.peaks import circular_maxima
from analysis.estimators.pbce.projection import COUNTING, projecting
from analysis.estimators.pbce.search import Angles, Search
from analysis.estimators.slot import Slot
from analysis.numerics import power

#: The size of the paper's grid.
GRID_POINTS = 1000
#: A large array gets a finer grid, so that a beam's peak is still sampled closely.
LEAST_POINTS_PER_BEAMWIDTH = 16


def _find(slot: Slot, index: int, search: Search) -> Angles:
    block = slot.blocks[index]
    root = block.signal_root(search.paths)
    subspace = root / np.linalg.norm(root, axis=0)
    points = max(GRID_POINTS, LEAST_POINTS_PER_BEAMWIDTH * block.elements)
    # Atoms have unit length, so the least in the noise subspace is the most in the signal's.
    beams = np.fft.ifft(block.element_gains[:, None] * subspace, points, axis=0)
    phase_shifts = wrap(circular_maxima(power(beams).sum(axis=1))[: search.paths] / points)
    return Angles(phase_shifts[np.argsort(-block.beam_powers(phase_shifts))])


ESTIMATOR = projecting(
    "pbce-music",
    "PBCE, with the angles from MUSIC.",
    _find,
    why_not="it needs the noise subspace of all the elements, and the chains give only sums",
    colour="#cc79a7",
    operations=lambda elements, count, paths: elements**2 * (paths + count + GRID_POINTS),
    compiled_modules=COUNTING,
)
