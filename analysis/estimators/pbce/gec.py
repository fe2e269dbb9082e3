"""Gridless estimation and clustering (GEC) runs GAE on each snapshot, and clusters the angles.

Source: arXiv:2304.14871, Section IV-C. Phase shifts are in cycles per element.
"""

import numpy as np

from analysis.array.geometry import wrap
from analysis.dsp.observation import Observation
from analysis.estimators.pbce.gae import strongest_atoms
from analysis.estimators.pbce.search import Angles, Search
from analysis.numerics import RealArray, power

#: It only guards against a cycle, since k-means stops as soon as no point moves.
MAX_ROUNDS = 50


def cluster(windows: list[RealArray], clusters: int) -> RealArray:
    """Return the cluster heads of the windows' phase shifts, by k-means on the unit circle.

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


def cluster_by_power(windows: list[Angles], clusters: int) -> RealArray:
    """Return the heads of our own clusters, of any size, in which each point counts by its power.

    Neighbours on the circle are merged, cheapest first by Ward's rule, so a weak or spurious
    angle is absorbed without moving the strong one beside it.
    """
    phase_shifts = np.concatenate([window.phase_shifts for window in windows])
    order = np.argsort(phase_shifts)
    powers = np.concatenate([window.weights for window in windows])[order] ** 2
    sums = powers * np.exp(2j * np.pi * phase_shifts[order])
    while len(sums) > clusters:
        following, next_powers = np.roll(sums, -1), np.roll(powers, -1)
        costs = np.angle(following * sums.conj()) ** 2 / (1 / powers + 1 / next_powers)
        first = int(costs.argmin())
        sums[first] += following[first]
        powers[first] += next_powers[first]
        sums, powers = (np.delete(values, (first + 1) % len(costs)) for values in (sums, powers))
    return wrap(np.angle(sums) / (2 * np.pi))


def windows(observation: Observation, search: Search) -> list[Angles]:
    """Return the angles that GAE finds in each snapshot alone."""
    return [
        strongest_atoms(one[:, None], observation, search, 1) for one in observation.snapshots.T
    ]


def ranked(heads: RealArray, found: list[Angles], observation: Observation) -> Angles:
    """Return the heads of those windows' clusters, in falling order of their beam power."""
    order = np.argsort(-observation.beam_powers(heads))
    return Angles(heads[order], all(window.converged for window in found))
