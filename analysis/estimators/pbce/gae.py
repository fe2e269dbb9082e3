"""Gridless angle estimation (GAE): the atoms of the atomic-norm program's Q."""

from analysis.dsp.observation import Observation
from analysis.estimators.pbce import atomic_norm
from analysis.estimators.pbce.atomic_norm.program import Program, default_eta
from analysis.estimators.pbce.search import Angles, Search
from analysis.numerics import ComplexArray, power

# The duality gap that is enough, in units of the noise: well below what one atom of noise costs.
GAP = 0.02
TOLERANCES = (1e-5, 1e-3)
# A wider gap leaves faint false atoms. A path count from the data cuts those off anyway.
COUNTED_SLACK = 5.0
# An eigenvalue of Q is a beam amplitude over the noise's. Below this it is the solver's residue.
NEGLIGIBLE_AMPLITUDE = 0.02


def strongest_atoms(
    columns: ComplexArray,
    observation: Observation,
    search: Search,
    snapshot_count: int,
    slack: float = 1.0,
) -> Angles:
    """Solve the program on `columns`, with the threshold that suits `snapshot_count`."""
    from analysis.estimators.pbce.atomic_norm.vandermonde import decompose  # It loads the compiler.

    eta = search.eta or default_eta(observation.live_elements, snapshot_count)
    program = Program(columns, eta, observation.element_gains)
    objective = 2 * float(power(columns).sum(axis=0).max()) ** 0.5 + 1  # Roughly.
    enough = slack * min(max(GAP / objective, TOLERANCES[0]), TOLERANCES[1])
    tolerance = enough if search.solver == "newton" else TOLERANCES[0]
    solution = atomic_norm.solve(program, search.solver, tolerance)
    negligible = max(NEGLIGIBLE_AMPLITUDE, 10 * TOLERANCES[0] * solution.toeplitz.trace().real)
    phase_shifts, weights = decompose(solution.toeplitz, negligible)
    return Angles(phase_shifts[: search.paths], solution.converged, weights[: search.paths])


def find(observation: Observation, search: Search) -> Angles:
    slack = COUNTED_SLACK if search.counted else 1.0
    return strongest_atoms(observation.snapshots, observation, search, observation.count, slack)
