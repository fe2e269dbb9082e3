"""The dedicated solver takes Newton steps on the saddle problem until the duality gap closes.

It is a primal-dual interior-point method, and the derivation is ours. `saddle` states the problem,
and `step` takes one step.
"""

from typing import Any

import numpy as np

from analysis._jit.decorators import compiled, compiled_helper
from analysis._jit.kernels.batched import columns_in_lanes, zero_matrices
from analysis._jit.kernels.lanes import WIDTH, across, lane, spread, squared
from analysis._jit.kernels.line import beams_of
from analysis._jit.kernels.storage import whole, zeros
from analysis.estimators.pbce.atomic_norm.cone import (
    OVERSAMPLING,
    Basis,
    beam_powers,
    between_points,
    synthesize,
    toeplitz_basis,
)
from analysis.estimators.pbce.atomic_norm.program import AtomicNormSolution, Program
from analysis.estimators.pbce.atomic_norm.saddle import Problem, Saddle, evaluate
from analysis.estimators.pbce.atomic_norm.step import Point, complementarity, step
from analysis.numerics import ComplexArray, RealArray

#: The limit on Newton steps. It only ends a solve whose tolerance cannot be reached.
MAX_STEPS = 150
#: With gains this even, the Hessian of equal gains takes hardly more steps, and each costs far
#: less. The gradient and the duality gap stay exact.
EVEN_SPREAD, EVEN_LOWEST = 0.2, 0.5
#: The function is far from quadratic where Q is nearly singular. If eps runs this far ahead of
#: stationarity in p, Newton's method no longer finds its way back, so eps waits.
MAX_LEAD = 10.0
#: By Bernstein's inequality, how far a beam power can rise between two points of the finer grid.
BETWEEN_POINTS = 1 / (1 - (np.pi / 2 / OVERSAMPLING) ** 2 / 2) - 1
#: The starting point sets only the number of steps, not the optimum. Each p_m starts at a share of
#: its beam's amplitude above a share of the threshold, plus a small share of all of it.
START_EXCESS, START_THRESHOLD, START_AMPLITUDE = 0.35, 0.8, 0.01
#: The mean p_m over this is then added to each, which keeps Q well inside the cone.
START_FLOOR_DIVISOR = 3
#: Each mu_t s_t starts at this multiple of the mean eigenvalue of Q Z, so near the central path.
START_SLACK = 1.3


@compiled_helper
def _bounds(basis: Basis, at: Point, saddle: Saddle) -> tuple[float, float, bool]:
    """Return the optimum's upper and lower bounds, and whether eps has run ahead.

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


@compiled_helper
def _start(problem: Problem, basis: Basis) -> Point:
    """Return a point inside the cone, shaped like the beam amplitudes above the threshold."""
    beams, count = beams_of(basis.columns, problem.snapshots, problem.gains), problem.snapshot_count
    spectrum, total = zeros(len(beams)), 0.0
    for m in range(basis.size):
        for group in range(beams.shape[1]):
            spectrum[m] += across(squared(beams[m, group]))
        amplitude, threshold = np.sqrt(spectrum[m] / count), 1 / (problem.gamma * count)
        excess = max(amplitude - START_THRESHOLD * threshold, 0.0)
        spectrum[m] = START_EXCESS * excess + START_AMPLITUDE * amplitude
        total += spectrum[m]
    for m in range(basis.size):
        spectrum[m] += total / (START_FLOOR_DIVISOR * basis.size)
    primal = synthesize(basis, spectrum)
    dual, weights, slacks = zeros(primal.shape), zeros(whole(count)), zeros(whole(count))
    for n in range(basis.elements):
        dual[n, n] = 1.0
    for t in range(count):
        weights[t], slacks[t] = 1 / count, START_SLACK * total * count / basis.elements
    return Point(spectrum, primal, dual, weights, slacks)


@compiled_helper
def _problem(snapshots: ComplexArray, gains: RealArray, eta: float) -> tuple[Problem, float]:
    """Return the problem with its longest snapshot scaled to length 1, and the length it had."""
    elements, count = snapshots.shape
    each, scale, mean, even = columns_in_lanes(snapshots), 0.0, 0.0, True
    for group in range(len(each)):
        energy = spread(0.0)
        for n in range(elements):
            energy += squared(each[group, n])
        for t in range(WIDTH):
            scale = max(scale, np.sqrt(lane(energy, t)))
    for n in range(elements):
        mean, even = mean + gains[n] / elements, even and gains[n] >= EVEN_LOWEST
        for group in range(len(each)):
            each[group, n] /= scale
    even = even and 1 - mean * mean <= EVEN_SPREAD * EVEN_SPREAD  # Their mean square is 1.
    factors = zero_matrices(len(each), elements)
    return Problem(each, count, gains, 2 * scale * (1 - eta) / (count * eta), even, factors), scale


@compiled_helper
def _fill_answer(
    toeplitz: ComplexArray, denoised: ComplexArray, gains: RealArray, saddle: Saddle, scale: float
) -> None:
    """Fill in Q and the y_t of that point, in the units of the snapshots as they were given."""
    elements, count = denoised.shape
    for i in range(elements):
        for j in range(i + 1):
            entry = scale * complex(saddle.lags[2 * (i - j)], saddle.lags[2 * (i - j) + 1])
            toeplitz[j, i], toeplitz[i, j] = entry.conjugate(), entry
    for group in range(len(saddle.solved)):
        for i in range(elements):
            total = spread(0j)
            for j in range(elements):
                total += toeplitz[i, j] * (gains[j] * saddle.solved[group, j])
            for t in range(group * WIDTH, min(group * WIDTH + WIDTH, count)):
                denoised[i, t] = lane(total, t % WIDTH)


@compiled
def _iterate(
    snapshots: ComplexArray,
    gains: RealArray,
    eta: float,
    basis_fields: tuple[Any, ...],
    tolerance: float,
    toeplitz: ComplexArray,
) -> tuple[float, float, int]:
    """Return the objective at the best point, its lower bound, and the steps taken.

    It fills in Q, and puts the y_t in the snapshots' place. A plain tuple crosses into compiled
    code far faster than a named one.
    """
    (problem, scale), basis = _problem(snapshots, gains, eta), Basis(*basis_fields)
    if scale == 0:
        return 0.0, 0.0, 0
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
    _fill_answer(toeplitz, snapshots, gains, best, scale)
    return scale * eta / 2 * best_upper, scale * eta / 2 * best_lower, steps


def solve(program: Program, tolerance: float) -> AtomicNormSolution:
    """Iterate until the duality gap is below `tolerance` times the objective."""
    denoised = np.array(program.snapshots, complex, order="C")
    gains, elements = np.array(program.element_gains, float), len(denoised)
    toeplitz, basis = np.zeros((elements, elements), complex), tuple(toeplitz_basis(elements))
    upper, lower, steps = _iterate(
        denoised, gains, float(program.eta), basis, float(tolerance), toeplitz
    )
    converged = upper - lower <= tolerance * upper < np.inf
    return AtomicNormSolution(upper, toeplitz, denoised, max(upper - lower, 0.0), converged, steps)
