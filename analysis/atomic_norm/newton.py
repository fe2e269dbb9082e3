"""The dedicated solver: Newton steps on the saddle problem until the duality gap closes."""

from functools import lru_cache
from typing import Any

import numpy as np

from analysis.arrays import ComplexArray, RealArray, power
from analysis.atomic_norm.cone import (
    OVERSAMPLING,
    Basis,
    beam_powers,
    between_points,
    combination,
    grid_atoms,
    synthesize,
    toeplitz_basis,
)
from analysis.atomic_norm.program import AtomicNormSolution, Program
from analysis.atomic_norm.saddle import Problem, Saddle, beams_of, evaluate
from analysis.atomic_norm.step import Point, complementarity, step
from analysis.compiled import compiled, identity, inner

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
    for m in range(len(residual)):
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
    beams = beams_of(problem, problem.snapshots)
    count, elements = problem.snapshots.shape
    spectrum, total = np.zeros(beams.shape[1]), 0.0
    for m in range(len(spectrum)):
        for t in range(count):
            spectrum[m] += beams[t, m].real ** 2 + beams[t, m].imag ** 2
        amplitude, threshold = np.sqrt(spectrum[m] / count), 1 / (problem.gamma * count)
        spectrum[m] = 0.35 * max(amplitude - 0.8 * threshold, 0.0) + 0.01 * amplitude
        total += spectrum[m]
    for m in range(len(spectrum)):
        spectrum[m] += total / (3 * len(spectrum))
    weights, slacks = np.empty(count), np.empty(count)
    for t in range(count):
        weights[t], slacks[t] = 1 / count, 1.3 * total * count / elements
    return Point(spectrum, synthesize(basis, spectrum), identity(elements), weights, slacks)


@inner
def _primal(
    problem: Problem, lags: RealArray, solved: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    column, (count, elements) = lags.view(np.complex128), solved.shape
    toeplitz = np.empty((elements, elements), np.complex128)
    denoised = np.zeros((elements, count), np.complex128)
    for i in range(elements):
        for j in range(elements):
            toeplitz[i, j] = column[i - j] if i >= j else column[j - i].conjugate()
            for t in range(count):
                denoised[i, t] += toeplitz[i, j] * problem.gains[j] * solved[t, j]
    return toeplitz, denoised


@compiled
def _iterate(
    problem_fields: tuple[Any, ...], basis_fields: tuple[Any, ...], tolerance: float
) -> tuple[ComplexArray, ComplexArray, float, float, int]:
    """Q, the y_t as columns and the objective at the best point; the lower bound; the steps.

    Plain tuples cross into compiled code far faster than named ones.
    """
    problem, basis = Problem(*problem_fields), Basis(*basis_fields)
    at = _start(problem, basis)
    spectrum = at.spectrum
    solved, best_upper, best_lower = problem.snapshots, np.inf, 0.0
    for steps in range(MAX_STEPS + 1):  # noqa: B007 (returned)
        saddle = evaluate(problem, combination(at.spectrum, basis.lags), at.spectrum, at.weights)
        if not saddle.sound:
            break
        upper, lower, recentre = _bounds(basis, at, saddle)
        if upper < best_upper:
            spectrum, solved, best_upper = at.spectrum, saddle.solved, upper
        best_lower = lower if lower > best_lower else best_lower
        if best_upper - best_lower <= tolerance * best_upper:
            break
        at, sound = step(problem, basis, at, saddle, recentre)
        if not sound:
            break
    toeplitz, denoised = _primal(problem, combination(spectrum, basis.lags), solved)
    return toeplitz, denoised, best_upper, best_lower, steps


@lru_cache(maxsize=16)
def _weighted_atoms(gains: bytes) -> tuple[ComplexArray, RealArray, bool]:
    """`Problem.atoms`, `Problem.beamformer` and `Problem.even`."""
    weights = np.frombuffer(gains)
    atoms = grid_atoms(len(weights)) * weights
    turns = np.stack([atoms.conj().T, 1j * atoms.conj().T], axis=1)
    even = bool(weights.std() <= EVEN_SPREAD and weights.min() >= EVEN_LOWEST)
    return atoms, np.ascontiguousarray(turns.reshape(2 * len(weights), -1)).view(float), even


def solve(program: Program, tolerance: float) -> AtomicNormSolution:
    """Iterate until the duality gap is below `tolerance` times the objective."""
    elements, count = program.snapshots.shape
    scale = float(np.sqrt(power(program.snapshots).sum(axis=0).max()))
    if scale == 0:
        zero = np.zeros((elements, elements), dtype=complex)
        return AtomicNormSolution(0.0, zero, np.zeros_like(program.snapshots), 0.0, True, 0)
    basis, gains = toeplitz_basis(elements), np.array(program.element_gains, dtype=float)
    rows = np.ascontiguousarray(program.snapshots.T / scale)
    gamma = 2 * scale * (1 - program.eta) / (count * program.eta)
    atoms, beamformer, even = _weighted_atoms(gains.tobytes())
    problem = Problem(rows, gains, atoms, beamformer, float(gamma), even)
    toeplitz, denoised, upper, lower, steps = _iterate(
        tuple(problem), tuple(basis), float(tolerance)
    )

    unit = scale * program.eta / 2
    return AtomicNormSolution(
        objective=unit * upper,
        toeplitz=scale * toeplitz,
        denoised=scale * denoised,
        duality_gap=unit * max(upper - lower, 0.0),
        converged=upper - lower <= tolerance * upper < np.inf,
        iterations=steps,
    )
