"""The dedicated solver: Newton steps on the saddle problem until the duality gap closes."""

from typing import Any

import numpy as np

from analysis.arrays import ComplexArray, RealArray, power
from analysis.atomic_norm.cone import (
    OVERSAMPLING,
    Basis,
    beam_powers,
    between_points,
    synthesize,
    toeplitz_basis,
)
from analysis.atomic_norm.program import AtomicNormSolution, Program
from analysis.atomic_norm.saddle import Problem, Saddle, evaluate
from analysis.atomic_norm.step import Point, complementarity, step
from analysis.compiled import compiled, inner
from analysis.kernels.batched import columns_in_lanes
from analysis.kernels.lanes import WIDTH, across, lane, squared
from analysis.kernels.line import beams_of
from analysis.kernels.storage import whole, zero_complex_lanes, zeros

MAX_STEPS = 150
# With gains this even, the Hessian of equal gains takes hardly more steps, and each costs far less.
# The gradient and the duality gap stay exact.
EVEN_SPREAD, EVEN_LOWEST = 0.2, 0.5
# The function is far from quadratic where Q is nearly singular. If eps runs this far ahead of
# stationarity in p, Newton's method no longer finds its way back, so eps waits.
MAX_LEAD = 10.0
# By Bernstein's inequality, how far a beam power can rise between two points of the finer grid.
BETWEEN_POINTS = 1 / (1 - (np.pi / 2 / OVERSAMPLING) ** 2 / 2) - 1


@inner
def _bounds(basis: Basis, at: Point, saddle: Saddle) -> tuple[float, float, bool]:
    """The optimum's upper and lower bounds, and whether eps has run ahead.

    The upper is the objective at a feasible point. The lower is the dual objective, with the
    residuals shrunk until the dual polynomial is below 1 at every angle. That polynomial is
    1 - a^H Z a + r with Z >= 0, so the peak of r bounds it.
    """
    residual = beam_powers(basis, at.dual)
    trace = tau = highest = largest = 0.0
    for m in range(basis.size):
        residual[m] += saddle.polynomial[m] - 1
        trace += at.spectrum[m]
    for value in between_points(basis, residual):
        highest, largest = max(highest, value), max(largest, abs(value))
    for norm in saddle.norms:
        tau = max(tau, norm)
    shrink = 1 / np.sqrt(1 + highest + BETWEEN_POINTS * largest)
    lower = 2 * shrink * saddle.alignment - shrink**2 * saddle.misfit
    return saddle.misfit + tau + trace, lower, largest * trace > MAX_LEAD * complementarity(at)


@inner
def _start(problem: Problem, basis: Basis) -> Point:
    """Inside the cone, and shaped like the beam amplitudes above the threshold, as Q will be."""
    beams, count = beams_of(basis.columns, problem.snapshots, problem.gains), problem.snapshot_count
    spectrum, total = zeros(len(beams)), 0.0
    for m in range(basis.size):
        for group in range(beams.shape[1]):
            spectrum[m] += across(squared(beams[m, group]))
        amplitude, threshold = np.sqrt(spectrum[m] / count), 1 / (problem.gamma * count)
        spectrum[m] = 0.35 * max(amplitude - 0.8 * threshold, 0.0) + 0.01 * amplitude
        total += spectrum[m]
    for m in range(basis.size):
        spectrum[m] += total / (3 * basis.size)
    primal = synthesize(basis, spectrum)
    dual, weights, slacks = zeros(primal.shape), zeros(whole(count)), zeros(whole(count))
    for n in range(basis.elements):
        dual[n, n] = 1.0
    for t in range(count):
        weights[t], slacks[t] = 1 / count, 1.3 * total * count / basis.elements
    return Point(spectrum, primal, dual, weights, slacks)


@inner
def _problem(snapshots: ComplexArray, gains: RealArray, gamma: float) -> Problem:
    elements, count = snapshots.shape
    each, mean, even = columns_in_lanes(snapshots), 0.0, True
    for gain in gains:
        mean, even = mean + gain / elements, even and gain >= EVEN_LOWEST
    even = even and 1 - mean * mean <= EVEN_SPREAD * EVEN_SPREAD  # Their mean square is 1.
    factors = zero_complex_lanes((len(each), elements, elements))
    return Problem(each, count, gains, gamma, even, factors)


@compiled
def _iterate(
    snapshots: ComplexArray,
    gains: RealArray,
    gamma: float,
    basis_fields: tuple[Any, ...],
    tolerance: float,
    toeplitz: ComplexArray,
    solved: ComplexArray,
) -> tuple[float, float, int]:
    """The objective at the best point, the lower bound and the steps. Fills in Q and the x_t.

    A plain tuple crosses into compiled code far faster than a named one.
    """
    problem, basis = _problem(snapshots, gains, gamma), Basis(*basis_fields)
    at = _start(problem, basis)
    best = saddle = evaluate(problem, basis, at.spectrum, at.weights)
    best_upper, best_lower, steps = np.inf, 0.0, 0
    while saddle.sound:
        upper, lower, recentre = _bounds(basis, at, saddle)
        if upper < best_upper:
            best, best_upper = saddle, upper
        best_lower = lower if lower > best_lower else best_lower
        if best_upper - best_lower <= tolerance * best_upper or steps == MAX_STEPS:
            break
        at, sound = step(problem, basis, at, saddle, recentre)
        if not sound:
            break
        saddle, steps = evaluate(problem, basis, at.spectrum, at.weights), steps + 1
    for i in range(basis.elements):
        for j in range(i + 1):
            toeplitz[i, j] = complex(best.lags[2 * (i - j)], best.lags[2 * (i - j) + 1])
            toeplitz[j, i] = toeplitz[i, j].conjugate()
        for t in range(problem.snapshot_count):
            solved[i, t] = lane(best.solved[t // WIDTH, i], t % WIDTH)
    return best_upper, best_lower, steps


def solve(program: Program, tolerance: float) -> AtomicNormSolution:
    """Iterate until the duality gap is below `tolerance` times the objective."""
    elements, count = program.snapshots.shape
    scale = float(power(program.snapshots).sum(axis=0).max()) ** 0.5
    toeplitz, solved = np.zeros((elements, elements), complex), np.zeros((elements, count), complex)
    if scale == 0:
        return AtomicNormSolution(0.0, toeplitz, solved, 0.0, True, 0)
    gains = np.array(program.element_gains, dtype=float)
    snapshots = np.divide(program.snapshots, scale, order="C", dtype=complex)
    gamma = float(2 * scale * (1 - program.eta) / (count * program.eta))
    basis = tuple(toeplitz_basis(elements))
    upper, lower, steps = _iterate(
        snapshots, gains, gamma, basis, float(tolerance), toeplitz, solved
    )

    toeplitz *= scale
    unit = scale * program.eta / 2
    return AtomicNormSolution(
        objective=unit * upper,
        toeplitz=toeplitz,
        denoised=toeplitz @ (gains[:, None] * solved),
        duality_gap=unit * max(upper - lower, 0.0),
        converged=upper - lower <= tolerance * upper < np.inf,
        iterations=steps,
    )
