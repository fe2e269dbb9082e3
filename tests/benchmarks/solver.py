"""This benchmark times our solver beside cvxpy with SCS: python -m tests.benchmarks.solver

One thread each, a cold start for each problem, and only the time inside SCS is counted. Ours is
timed straight after SCS, which has emptied the processor's caches, and then once more.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import analysis
from analysis.array.geometry import UniformLine
from analysis.estimators.pbce.atomic_norm.cvxpy_solver import build_problem
from analysis.estimators.pbce.atomic_norm.program import Program, default_eta
from analysis.simulation.scene import SceneModel


def problems(elements, count, number):
    rng = np.random.default_rng(0)
    for index in range(number):
        scene = SceneModel(UniformLine(elements), rot_db=10 * (index % 2)).draw(rng)
        yield scene.snapshots(count, rng), default_eta(elements, count)


def timed(snapshots, eta):
    """Return the milliseconds that one solve takes, and its solution."""
    began = time.perf_counter()
    solution = analysis.solve_atomic_norm(snapshots, eta)
    assert solution.converged
    return 1e3 * (time.perf_counter() - began), solution


def beside_scs(count, number=20):
    rows = []
    for snapshots, eta in problems(32, count, number):
        problem, _, _ = build_problem(Program(snapshots, eta, np.ones(32)))
        problem.solve(solver="SCS")
        (ours, solution), (again, _) = timed(snapshots, eta), timed(snapshots, eta)
        theirs = 1e3 * problem.solver_stats.solve_time
        rows.append(
            (theirs, ours, again, solution.iterations, abs(solution.objective / problem.value - 1))
        )
    theirs, ours, again, steps, _ = np.median(rows, axis=0)
    print(
        f"T = {count}: SCS {theirs:.0f} ms, ours {ours:.2f} ms in {steps:.0f} steps, "
        f"{theirs / ours:.0f} times; again {again:.2f} ms, {theirs / again:.0f} times; "
        f"objectives within {np.max(rows, axis=0)[4]:.1e}"
    )


def median_ms(elements, count):
    return f"{np.median([timed(*problem)[0] for problem in problems(elements, count, 20)]):.2f}"


def main():
    timed(np.ones((4, 1)), 0.5)  # Loads the compiled code.
    with threadpool_limits(1):
        for count in (1, 4):
            beside_scs(count)
        print("ms by T at N = 32:", {t: median_ms(32, t) for t in (1, 2, 4, 8, 16, 32, 64)})
        print("ms by N at T = 4:", {n: median_ms(n, 4) for n in (4, 8, 16, 32, 64, 128)})


if __name__ == "__main__":
    main()
