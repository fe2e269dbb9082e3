"""Gridless angle estimation (GAE) takes the angles from the atoms of the atomic-norm program's Q.

Source: arXiv:2304.14871, Section IV-A.
"""

from analysis.dsp.observation import Observation
from analysis.estimators.pbce import atomic_norm
from analysis.estimators.pbce.atomic_norm.program import Program, default_eta
from analysis.estimators.pbce.search import Angles, Search
from analysis.numerics import ComplexArray, power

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
    from analysis.estimators.pbce.atomic_norm.vandermonde import decompose  # It loads the compiler.

    eta = search.eta or default_eta(observation.live_elements, snapshot_count)
    program = Program(columns, eta, observation.element_gains)
    objective = 2 * float(power(columns).sum(axis=0).max()) ** 0.5 + 1  # Roughly.
    enough = slack * min(max(GAP / objective, FINEST_TOLERANCE), ROUGHEST_TOLERANCE)
    tolerance = enough if search.solver == "newton" else FINEST_TOLERANCE
    solution = atomic_norm.solve(program, search.solver, tolerance)
    negligible = max(NEGLIGIBLE_AMPLITUDE, NEGLIGIBLE_SHARE * solution.toeplitz.trace().real)
    phase_shifts, weights = decompose(solution.toeplitz, negligible)
    return Angles(phase_shifts[: search.paths], solution.converged, weights[: search.paths])


def find(observation: Observation, search: Search) -> Angles:
    """Return the angles that GAE finds in a block's snapshots."""
    slack = COUNTED_SLACK if search.counted else 1.0
    return strongest_atoms(observation.snapshots, observation, search, observation.count, slack)
