"""Gridless angle estimation (GAE): the atoms of the atomic-norm program's Q."""

import numpy as np

from analysis import atomic_norm
from analysis.angles.search import Angles, Search
from analysis.arrays import ComplexArray
from analysis.atomic_norm.program import Program, default_eta
from analysis.atomic_norm.vandermonde import decompose
from analysis.observation import Observation

TOLERANCE = 1e-5
# An eigenvalue of Q is a beam amplitude over the noise's. Below this it is the solver's residue.
NEGLIGIBLE_AMPLITUDE = 0.02


def strongest_atoms(
    columns: ComplexArray, observation: Observation, search: Search, snapshot_count: int
) -> Angles:
    """Solve the program on `columns`, with the threshold that suits `snapshot_count`."""
    eta = search.eta or default_eta(observation.live_elements, snapshot_count)
    program = Program(columns, eta, observation.element_gains)
    solution = atomic_norm.solve(program, search.solver, TOLERANCE)
    negligible = max(NEGLIGIBLE_AMPLITUDE, 10 * TOLERANCE * np.trace(solution.toeplitz).real)
    phase_shifts, _ = decompose(solution.toeplitz, negligible)
    return Angles(phase_shifts[: search.paths], solution.converged)


def find(observation: Observation, search: Search) -> Angles:
    return strongest_atoms(observation.snapshots, observation, search, observation.count)
