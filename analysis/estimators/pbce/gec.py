"""Gridless estimation and clustering (GEC) runs GAE on each snapshot, and clusters the angles.

Source: arXiv:2304.14871, Section IV-C. Phase shifts are in cycles per element.
"""

import numpy as np

from analysis.array.grid import wrap
from analysis.dsp.observation import Observation
from analysis.estimators.pbce.gae import strongest_atoms
from analysis.estimators.pbce.search import Angles, Search
from analysis.numerics import ComplexArray, RealArray, power

#: It only guards against a cycle, since k-means stops as soon as no point moves.
MAX_ROUNDS = 50


def as_points(phase_shifts: RealArray) -> ComplexArray:
    """Return phase shifts as (paths, axes) points, each on the unit circle of every axis."""
    return np.exp(2j * np.pi * (phase_shifts[:, None] if phase_shifts.ndim == 1 else phase_shifts))


def as_phase_shifts(points: ComplexArray) -> RealArray:
    """Return the phase shifts of (paths, axes) points, or of sums of them."""
    return wrap(np.angle(points[:, 0] if points.shape[1] == 1 else points) / (2 * np.pi))


def squared_distances(points: ComplexArray, others: ComplexArray) -> RealArray:
    """Return the squared distance from each point to each of the others."""
    return np.asarray(power(points[:, None] - others).sum(axis=2))


def cluster(windows: list[RealArray], clusters: int) -> RealArray:
    """Return the cluster heads of the windows' phase shifts, by k-means on the unit circle.

    A cluster holds at most as many points as there are windows. The heads start at the points of
    the fullest window, and then at the points furthest from any head.
    """
    from scipy.optimize import linear_sum_assignment

    heads = as_points(max(windows, key=len))
    points = np.concatenate([heads[:0], *(as_points(one) for one in windows if len(one))])
    while len(heads) < min(clusters, len(points)):
        heads = np.vstack([heads, points[squared_distances(points, heads).min(axis=1).argmax()]])
    labels = np.full(len(points), -1)
    for _ in range(MAX_ROUNDS):
        places = np.repeat(heads, len(windows), axis=0)
        assigned = linear_sum_assignment(squared_distances(points, places))[1] // len(windows)
        if np.array_equal(assigned, labels):
            break
        labels = assigned
        for label in np.unique(labels):
            heads[label] = points[labels == label].mean(axis=0)
    return as_phase_shifts(heads[np.unique(labels)])


def cluster_by_power(windows: list[Angles], clusters: int) -> RealArray:
    """Return the heads of our own clusters, of any size, in which each point counts by its power.

    Clusters are merged in pairs, cheapest first by Ward's rule, so a weak or spurious angle is
    absorbed without moving the strong one beside it.
    """
    found = [window for window in windows if len(window.phase_shifts)]
    if not found:
        return np.empty(0)
    powers = np.concatenate([window.weights for window in found]) ** 2
    sums = powers[:, None] * np.concatenate([as_points(window.phase_shifts) for window in found])
    costs = np.array([_merging_costs(sums, powers, one) for one in range(len(sums))])
    is_left = np.ones(len(sums), dtype=bool)
    for _ in range(len(sums) - clusters):
        kept, merged = divmod(int(costs.argmin()), len(sums))
        sums[kept] += sums[merged]
        powers[kept] += powers[merged]
        is_left[merged], costs[merged], costs[:, merged] = False, np.inf, np.inf
        costs[kept] = costs[:, kept] = np.where(is_left, _merging_costs(sums, powers, kept), np.inf)
    return as_phase_shifts(sums[is_left])


def _merging_costs(sums: ComplexArray, powers: RealArray, one: int) -> RealArray:
    """Return Ward's cost of merging that cluster with each other, and infinity for itself."""
    costs = (np.angle(sums * sums[one].conj()) ** 2).sum(axis=1) / (1 / powers + 1 / powers[one])
    costs[one] = np.inf
    return np.asarray(costs)


def windows(observation: Observation, search: Search) -> list[Angles]:
    """Return the angles that GAE finds in each snapshot alone."""
    return [
        strongest_atoms(one[:, None], observation, search, 1) for one in observation.snapshots.T
    ]


def ranked(heads: RealArray, found: list[Angles], observation: Observation) -> Angles:
    """Return the heads of those windows' clusters, in falling order of their beam power."""
    order = np.argsort(-observation.beam_powers(heads))
    return Angles(heads[order], all(window.converged for window in found))
