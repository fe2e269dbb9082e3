"""This package holds the paper's atomic-norm program, and two ways to solve it."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.dsp.observation import checked_snapshots
from analysis.estimators.pbce.atomic_norm import cvxpy_solver
from analysis.estimators.pbce.atomic_norm.program import AtomicNormSolution, Program
from analysis.options import EstimatorOptions, declared


def solve(program: Program, solver: str, tolerance: float) -> AtomicNormSolution:
    """Solve the program with the solver of that name, to a relative `tolerance`."""
    if solver == "cvxpy":
        return cvxpy_solver.solve(program, tolerance)
    from analysis.estimators.pbce.atomic_norm import newton  # It loads the compiler.

    return newton.solve(program, tolerance)


def solve_atomic_norm(
    snapshots: ArrayLike, eta: float, *, solver: str = "newton", tolerance: float = 1e-5
) -> AtomicNormSolution:
    """Solve the paper's program on the data as given, with no scaling or whitening.

        minimize    (1 - eta)/T  sum_t |n_t - y_t|^2  +  eta/2 (tau + trace Q)
        subject to  [[Q, y_t], [y_t^H, tau]] >= 0 for every t,  Q Hermitian Toeplitz.

    Source: arXiv:2304.14871, Section IV-A.

    snapshots: the n_t, as complex (elements, T). Q and the y_t come in the same units.
    eta: the weight of sparsity against fit, between 0 and 1.
    solver: "newton", the dedicated solver, or "cvxpy", the program as printed.
    tolerance: the duality gap to reach, relative to the objective (for cvxpy, SCS's accuracy).
    """
    for name, value in (("eta", eta), ("solver", solver)):
        declared(EstimatorOptions)[name].check(name, value)
    checked = checked_snapshots(snapshots)
    return solve(Program(checked, eta, np.ones(len(checked))), solver, tolerance)
