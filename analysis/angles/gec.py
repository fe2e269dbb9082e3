"""Gridless estimation and clustering (GEC): GAE on each snapshot, then equal-size clusters."""

import numpy as np

from analysis.angles.gae import strongest_atoms
from analysis.angles.search import Angles, Search
from analysis.arrays import RealArray, power
from analysis.geometry import wrap
from analysis.observation import Observation

MAX_ROUNDS = 50


def cluster(windows: list[RealArray], clusters: int) -> RealArray:
    """Cluster heads of the windows' phase shifts, by k-means on the unit circle.

    A cluster holds at most as many points as there are windows. The heads start at the points of
    the fullest window, and then at the points furthest from any head.
    """
    from scipy.optimize import linear_sum_assignment

    points = np.exp(2j * np.pi * np.concatenate(windows))
    heads = np.exp(2j * np.pi * max(windows, key=len))
    while len(heads) < min(clusters, len(points)):
        distances = power(points[:, None] - heads).min(axis=1)
        heads = np.append(heads, points[distances.argmax()])
    labels = np.full(len(points), -1)
    for _ in range(MAX_ROUNDS):
        places = np.repeat(heads, len(windows))
        assigned = linear_sum_assignment(power(points[:, None] - places))[1] // len(windows)
        if np.array_equal(assigned, labels):
            break
        labels = assigned
        for label in np.unique(labels):
            heads[label] = points[labels == label].mean()
    return wrap(np.angle(heads[np.unique(labels)]) / (2 * np.pi))


def find(observation: Observation, search: Search) -> Angles:
    windows = [
        strongest_atoms(snapshot[:, None], observation, search, 1)
        for snapshot in observation.snapshots.T
    ]
    heads = cluster([window.phase_shifts for window in windows], search.paths)
    order = np.argsort(-observation.beam_powers(heads))
    return Angles(heads[order], all(window.converged for window in windows))
