"""`pbce-music` is PBCE with the angles from MUSIC: R = Π (S - I) Π + I.

S is a block's (N, N) sample covariance in unit noise. Π projects on the steering vectors a at the
highest peaks of 1 / |V^H a|^2, where V spans the noise subspace of S. Source: arXiv:2304.14871,
Sections III and IV-D. `pbce.formula` has our regularization.
"""

import itertools

import numpy as np

from analysis.array.grid import beam_energies
from analysis.estimators.pbce.projection import COUNTING, projecting
from analysis.estimators.pbce.search import Angles, Search
from analysis.estimators.slot import Slot
from analysis.numerics import IntArray, RealArray

#: The size of the paper's grid.
GRID_POINTS = 1000
#: A large array gets a finer grid, so that a beam's peak is still sampled closely.
LEAST_POINTS_PER_BEAMWIDTH = 16


def _highest_peaks(values: RealArray) -> IntArray:
    """Return the (peaks, axes) places of a periodic array's local maxima, the highest first."""
    axes, is_peak = tuple(range(values.ndim)), np.ones(values.shape, dtype=bool)
    for shift in itertools.product((-1, 0, 1), repeat=values.ndim):
        neighbours = np.roll(values, shift, axes)  # Of two equal ones, only the first counts.
        is_peak &= values > neighbours if shift > (0,) * values.ndim else values >= neighbours
    return np.asarray(np.argwhere(is_peak)[np.argsort(-values[is_peak])])


def _find(slot: Slot, index: int, search: Search) -> Angles:
    block = slot.blocks[index]
    root = block.signal_root(search.paths)
    subspace = root / np.linalg.norm(root, axis=0)
    shape = np.array(block.grid.shape)
    points = np.maximum(round(GRID_POINTS ** (1 / len(shape))), LEAST_POINTS_PER_BEAMWIDTH * shape)
    # Atoms have unit length, so the least in the noise subspace is the most in the signal's.
    arranged = block.grid.arranged(block.element_gains[:, None] * subspace)
    peaks = _highest_peaks(beam_energies(arranged, tuple(points)))[: search.paths]
    phase_shifts = block.grid.wrapped(peaks / points)
    return Angles(phase_shifts[np.argsort(-block.beam_powers(phase_shifts))])


ESTIMATOR = projecting(
    "pbce-music",
    "PBCE, with the angles from MUSIC.",
    _find,
    why_not="it needs the noise subspace of all the elements, and the chains give only sums",
    colour="#cc79a7",
    marker="<",
    operations=lambda elements, count, paths: elements**2 * (paths + count + GRID_POINTS),
    compiled_modules=COUNTING,
)
