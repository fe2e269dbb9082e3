"""How many paths the snapshots show.

Eigenvalues cannot tell: the rays of one interferer are coherent, and T snapshots give at most T
of them. So plane waves are fitted one by one, until the strongest beam that is left could be noise.
"""

from functools import lru_cache

import numpy as np

from analysis.dsp.observation import Observation

FALSE_ALARM = 0.3  # Generous, because a missed path costs more throughput than a spurious one.


@lru_cache(maxsize=256)
def _threshold(elements: int, count: int) -> float:
    from scipy.special import gammainccinv

    # A search off the grid has about three independent tries to a beamwidth.
    return float(gammainccinv(count, FALSE_ALARM / (3 * elements)))


def count_paths(observation: Observation) -> int:
    from analysis.estimators.auto.greedy_fit import fit_plane_waves  # It loads the compiler.

    threshold = _threshold(observation.elements, observation.count)
    columns = observation.snapshots
    if observation.count > observation.elements:
        columns = np.linalg.qr(columns.T).R.T  # Fewer, with the same energy in every beam.
    gains, most = observation.element_gains, observation.live_elements - 1
    return len(fit_plane_waves(columns, gains, threshold, most))
