"""This module solves the program as the paper prints it. It is slow, and easy to check by eye."""

from typing import Any

import numpy as np

from analysis.array.grid import line_grid
from analysis.estimators.pbce.atomic_norm.program import AtomicNormSolution, Program


def build_problem(program: Program) -> tuple[Any, Any, Any]:
    """Return the cvxpy problem, with its variables Q and Y."""
    import cvxpy

    cp: Any = cvxpy  # Its atoms carry no type annotations.
    elements, count = program.snapshots.shape
    denoised = cp.Variable((elements, count), complex=True)
    tau = cp.Variable((1, 1))

    grid = program.grid or line_grid(elements)
    # Each polarization has its own snapshots, and they share one Q over the grid's places.
    rows = grid.arranged(np.arange(elements)[:, None]).reshape(grid.polarizations, -1)
    shared = cp.Variable((rows.shape[1],) * 2, hermitian=True)
    places, constraints = np.arange(rows.shape[1]).reshape(grid.shape), []
    for axis in range(places.ndim):  # Moving both places by one step leaves an entry as it is.
        here, next_ = np.delete(places, -1, axis).ravel(), np.delete(places, 0, axis).ravel()
        constraints.append(shared[next_][:, next_] == shared[here][:, here])
    for own in rows:
        for t in range(count):
            column = denoised[own, t : t + 1]
            constraints.append(cp.bmat([[shared, column], [column.H, tau]]) >> 0)
    picks = np.eye(elements)[rows]
    toeplitz = sum(pick.T @ shared @ pick for pick in picks)

    misfit = program.snapshots - np.diag(program.element_gains) @ denoised
    fit = (1 - program.eta) / count * cp.sum_squares(misfit)
    sparsity = program.eta / 2 * (len(rows) * tau[0, 0] + cp.real(cp.trace(toeplitz)))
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
