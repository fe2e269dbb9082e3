"""This module counts the paths that the snapshots show. The paper takes that number as known.

Eigenvalues cannot tell: the rays of one interferer are coherent, and T snapshots give at most T
of them. So plane waves are fitted one by one, until the strongest beam that is left could be noise.
"""

from functools import lru_cache

import numpy as np

from analysis.dsp.observation import Observation

#: The chance of a spurious path. It is generous, because a missed one costs more throughput.
FALSE_ALARM = 0.3
#: A search off the grid has about this many independent tries in a beamwidth.
TRIES_PER_BEAMWIDTH = 3


@lru_cache(maxsize=256)
def _threshold(elements: int, count: int) -> float:
    """Return the beam energy that unit noise, which is Gamma(T), passes with chance FALSE_ALARM."""
    from scipy.special import gammainccinv

    return float(gammainccinv(count, FALSE_ALARM / (TRIES_PER_BEAMWIDTH * elements)))


def count_paths(observation: Observation) -> int:
    """Return the number of plane waves in a block that stand above the noise, from 0 to N - 1."""
    from analysis.estimators.auto.greedy_fit import fit_plane_waves  # It loads the compiler.

    threshold = _threshold(observation.elements, observation.count)
    columns = observation.snapshots
    if observation.count > observation.elements:
        columns = np.linalg.qr(columns.T).R.T  # Fewer, with the same energy in every beam.
    gains, most = observation.element_gains, observation.live_elements - 1
    return len(fit_plane_waves(columns, gains, threshold, most))
