"""Subspace gridless estimation (SGE): GAE on a square root of the sample covariance."""

import numpy as np

from analysis.angles.gae import strongest_atoms
from analysis.angles.search import Angles, Search
from analysis.observation import Observation


def find(observation: Observation, search: Search) -> Angles:
    root = observation.signal_root(search.paths)
    if root.shape[1] == 0:
        return Angles(np.empty(0))
    # Scaled so that the columns' mean outer product is the covariance, as that of snapshots is.
    return strongest_atoms(root * np.sqrt(root.shape[1]), observation, search, observation.count)
