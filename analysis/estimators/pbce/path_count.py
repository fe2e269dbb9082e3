"""This module counts the paths that the snapshots show. The paper takes that number as known.

Eigenvalues cannot tell: the rays of one interferer are coherent, and T snapshots give at most T
of them. So plane waves are fitted one by one, until the strongest beam that is left could be noise.
"""

import math
from functools import lru_cache

import numpy as np

from analysis.array.grid import Grid
from analysis.dsp.observation import Observation
from analysis.estimators.pbce.grid_fit import fit_waves
from analysis.estimators.pbce.search import Angles

#: The chance of a spurious path. It is generous, because a missed one costs more throughput.
FALSE_ALARM = 0.3
#: A search off the grid has about this many independent tries in a beamwidth.
TRIES_PER_BEAMWIDTH = 3


@lru_cache(maxsize=256)
def _threshold(tries: int, count: int) -> float:
    """Return the beam energy that unit noise, which is Gamma(T), passes with chance FALSE_ALARM."""
    from scipy.special import gammainccinv

    return float(gammainccinv(count, FALSE_ALARM / tries))


def least_beam_energy(grid: Grid, count: int) -> float:
    """Return the energy in `count` snapshots, over all polarizations, that marks a plane wave."""
    tries = math.prod(TRIES_PER_BEAMWIDTH * places for places in grid.shape)
    return _threshold(tries, count * grid.polarizations)


def waves_above_noise(observation: Observation) -> Angles:
    """Return the plane waves in a block that stand above the noise: from none to N - 1."""
    columns, gains, grid = observation.snapshots, observation.element_gains, observation.grid
    threshold, most = least_beam_energy(grid, observation.count), observation.live_elements - 1
    if observation.placed is not None:
        return fit_waves(columns, gains, grid, threshold, most)
    from analysis.estimators.pbce.line_fit import fit_plane_waves  # It loads the compiler.

    if observation.count > observation.elements:
        columns = np.linalg.qr(columns.T).R.T  # Fewer, with the same energy in every beam.
    return Angles(fit_plane_waves(columns, gains, threshold, most))


def count_paths(observation: Observation) -> int:
    """Return the number of `waves_above_noise`."""
    return len(waves_above_noise(observation).phase_shifts)
