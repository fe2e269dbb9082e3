"""Gridless angle estimation (GAE) takes the angles from the atoms of the atomic-norm program's Q.

Source: arXiv:2304.14871, Section IV-A. On a panel Q is two-level Toeplitz, and only cvxpy solves
that program. The default there is `grid_fit`, a faster gridless fit to the same data.
"""

from dataclasses import replace

import numpy as np

from analysis.array.grid import Grid
from analysis.dsp.observation import Observation
from analysis.estimators.pbce import atomic_norm
from analysis.estimators.pbce.atomic_norm.program import Program, default_eta
from analysis.estimators.pbce.grid_fit import fit_waves
from analysis.estimators.pbce.path_count import least_beam_energy
from analysis.estimators.pbce.search import Angles, Search
from analysis.numerics import ComplexArray, adjoint, power

#: The duality gap that is enough, in units of the noise: well below what one atom of noise costs.
GAP = 0.02
#: The gap relative to the objective is held between these, however strong or weak the data is.
FINEST_TOLERANCE, ROUGHEST_TOLERANCE = 1e-5, 1e-3
#: A wider gap leaves faint false atoms. A path count from the data cuts those off anyway.
COUNTED_SLACK = 5.0
#: An eigenvalue of Q is a beam amplitude over the noise's. Below this it is the solver's residue.
NEGLIGIBLE_AMPLITUDE = 0.02
#: With strong data the residue grows with Q. This share of its trace is safely above the residue.
NEGLIGIBLE_SHARE = 10 * FINEST_TOLERANCE


def _atoms_on_a_panel(toeplitz: ComplexArray, grid: Grid, negligible: float, most: int) -> Angles:
    """Return the strongest atoms of  Q = sum_k p_k a_k a_k^H, by a fit to its square root."""
    values, vectors = np.linalg.eigh(toeplitz)
    root = vectors[:, values > negligible] * np.sqrt(values[values > negligible])
    if not root.size:
        return Angles(np.empty(0))
    found = fit_waves(root, np.ones(len(root)), grid, negligible, len(root))
    weights = power(adjoint(grid.steering(found.phase_shifts)) @ root).sum(axis=1) / len(root)
    return Angles(found.phase_shifts[:most], weights=weights[:most])


def strongest_atoms(
    columns: ComplexArray,
    observation: Observation,
    search: Search,
    snapshot_count: int,
    slack: float = 1.0,
) -> Angles:
    """Return the strongest atoms of the program for (N, any) `columns` in unit noise.

    snapshot_count: the T that the default eta is to suit.
    slack: a factor on the duality gap at which the solver may stop.
    """
    gains, grid = observation.element_gains, observation.grid
    if observation.placed is not None and search.solver != "cvxpy":
        scaled = columns * (snapshot_count / columns.shape[1]) ** 0.5
        return fit_waves(scaled, gains, grid, least_beam_energy(grid, snapshot_count), search.paths)
    eta = search.eta or default_eta(observation.live_elements, snapshot_count)
    program = Program(columns, eta, gains, None if observation.placed is None else grid)
    objective = 2 * float(power(columns).sum(axis=0).max()) ** 0.5 + 1  # Roughly.
    enough = slack * min(max(GAP / objective, FINEST_TOLERANCE), ROUGHEST_TOLERANCE)
    tolerance = enough if search.solver == "newton" else FINEST_TOLERANCE
    solution = atomic_norm.solve(program, search.solver, tolerance)
    negligible = max(NEGLIGIBLE_AMPLITUDE, NEGLIGIBLE_SHARE * solution.toeplitz.trace().real)
    if observation.placed is not None:
        found = _atoms_on_a_panel(solution.toeplitz, grid, negligible, search.paths)
        return replace(found, converged=solution.converged)
    from analysis.estimators.pbce.atomic_norm.vandermonde import decompose  # It loads the compiler.

    phase_shifts, weights = decompose(solution.toeplitz, negligible)
    return Angles(phase_shifts[: search.paths], solution.converged, weights[: search.paths])


def find(observation: Observation, search: Search) -> Angles:
    """Return the angles that GAE finds in a block's snapshots."""
    if search.counted and observation.placed is not None and search.solver != "cvxpy":
        return search.counted  # On a panel the count has made this very fit.
    slack = COUNTED_SLACK if search.counted else 1.0
    return strongest_atoms(observation.snapshots, observation, search, observation.count, slack)
