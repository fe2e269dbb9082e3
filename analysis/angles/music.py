"""MUSIC: the steering vectors that lie furthest from the noise subspace."""

import numpy as np

from analysis.angles.search import Angles, Search
from analysis.arrays import power
from analysis.geometry import wrap
from analysis.observation import Observation
from analysis.peaks import circular_maxima

GRID_POINTS = 1000  # The paper's. Larger arrays get more, to keep 16 to a beamwidth.


def find(observation: Observation, search: Search) -> Angles:
    root = observation.signal_root(search.paths)
    subspace = root / np.linalg.norm(root, axis=0)
    points = max(GRID_POINTS, 16 * observation.elements)
    # Atoms have unit length, so the least in the noise subspace is the most in the signal's.
    beams = np.fft.ifft(observation.element_gains[:, None] * subspace, points, axis=0)
    phase_shifts = wrap(circular_maxima(power(beams).sum(axis=1))[: search.paths] / points)
    return Angles(phase_shifts[np.argsort(-observation.beam_powers(phase_shifts))])
