"""This module solves the program as the paper prints it. It is slow, and easy to check by eye."""

from typing import Any

import numpy as np

from analysis.estimators.pbce.atomic_norm.program import AtomicNormSolution, Program


def build_problem(program: Program) -> tuple[Any, Any, Any]:
    """Return the cvxpy problem, with its variables Q and Y."""
    import cvxpy

    cp: Any = cvxpy  # Its atoms carry no type annotations.
    elements, count = program.snapshots.shape
    toeplitz = cp.Variable((elements, elements), hermitian=True)
    denoised = cp.Variable((elements, count), complex=True)
    tau = cp.Variable((1, 1))

    constraints = [toeplitz[1:, 1:] == toeplitz[:-1, :-1]]
    for t in range(count):
        column = denoised[:, t : t + 1]
        constraints.append(cp.bmat([[toeplitz, column], [column.H, tau]]) >> 0)

    misfit = program.snapshots - np.diag(program.element_gains) @ denoised
    fit = (1 - program.eta) / count * cp.sum_squares(misfit)
    sparsity = program.eta / 2 * (tau[0, 0] + cp.real(cp.trace(toeplitz)))
    return cp.Problem(cp.Minimize(fit + sparsity), constraints), toeplitz, denoised


def solve(program: Program, tolerance: float) -> AtomicNormSolution:
    """Solve the program with SCS, whose absolute and relative accuracy is `tolerance`."""
    problem, toeplitz, denoised = build_problem(program)
    problem.solve(solver="SCS", eps_abs=tolerance, eps_rel=tolerance)
    return AtomicNormSolution(
        objective=float(problem.value),
        toeplitz=np.asarray(toeplitz.value),
        denoised=np.asarray(denoised.value),
        duality_gap=None,
        converged=problem.status == "optimal",
        iterations=int(problem.solver_stats.num_iters),
    )
