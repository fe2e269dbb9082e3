"""One primal-dual Newton step on the saddle problem. Compiled.

Z is the multiplier of Q >= 0, and s that of mu >= 0. A step aims at the point of the central path
Q Z = eps I, mu s = eps with a smaller eps: a predictor finds how much smaller, and a corrector on
the same factorization goes there.
"""

from typing import NamedTuple

from analysis._jit.decorators import inner
from analysis._jit.kernels.dense import (
    add_upper_product,
    column_dots,
    dot,
    factor,
    invert,
    moved,
    product,
    solve,
)
from analysis._jit.kernels.storage import zeros
from analysis.estimators.pbce.atomic_norm.cone import Basis, beam_powers, reach, synthesize
from analysis.estimators.pbce.atomic_norm.hessian import newton_matrix
from analysis.estimators.pbce.atomic_norm.saddle import Problem, Saddle, weight_derivatives
from analysis.numerics import RealArray

BOUNDARY_FRACTION = 0.98
RECENTRING_FRACTION = 0.8
# How closely the boundary is felt for. The predictor only chooses eps, and can be rough.
ROUGH_CUT, FINE_CUT = 0.85, 0.96
MIN_CENTRING = 0.01


class Point(NamedTuple):
    """A point, or a direction: p, Q made from it, Z, mu and s."""

    spectrum: RealArray
    primal: RealArray
    dual: RealArray
    weights: RealArray
    slacks: RealArray


class System(NamedTuple):
    """The linearized optimality conditions, with mu and tau eliminated.

    upper: the Cholesky factor of the matrix in p. inverse: of Q.
    mixed: the derivative in p and mu, less its mean over t, which tau takes up: (T, M).
    compliance: how far each mu_t gives under a unit pull.
    """

    upper: RealArray
    inverse: RealArray
    mixed: RealArray
    compliance: RealArray
    sound: bool


@inner
def complementarity(at: Point) -> float:
    """trace(Q Z) + mu . s: the duality gap, once the other conditions hold."""
    total = dot(at.weights, at.slacks)
    for part in column_dots(at.primal, at.dual):
        total += part
    return total


@inner
def _linearize(problem: Problem, basis: Basis, at: Point, saddle: Saddle) -> System:
    inverse, sound = invert(at.primal, basis.elements)
    hessian = newton_matrix(problem, basis, saddle, at.dual, at.weights)
    raw, concavity = weight_derivatives(problem, basis, saddle, at.spectrum, at.weights)

    compliance, total = zeros(problem.snapshot_count), 0.0
    mean = zeros(len(hessian))
    for t in range(problem.snapshot_count):
        compliance[t] = 1 / (at.slacks[t] / at.weights[t] + max(concavity[t], 0.0))
        total += compliance[t]
        for m in range(basis.size):
            mean[m] += raw[m, t] * compliance[t]
    mixed, given = (
        zeros((problem.snapshot_count, len(hessian))),
        zeros((problem.snapshot_count, len(hessian))),
    )
    for t in range(problem.snapshot_count):
        for m in range(basis.size):
            mixed[t, m] = raw[m, t] - mean[m] / total
            given[t, m] = mixed[t, m] * compliance[t]
    if problem.snapshot_count > 1:
        add_upper_product(hessian, given, mixed)
    return System(hessian, inverse, mixed, compliance, factor(hessian, basis.size) and sound)


@inner
def _direction(
    basis: Basis,
    at: Point,
    saddle: Saddle,
    system: System,
    cone_goal: RealArray,
    slack_goal: RealArray,
) -> tuple[Point, RealArray]:
    """Toward Z = cone_goal and s = slack_goal, to first order; and its change in Q, times Q^-1."""
    count = len(system.compliance)
    slope, pull = beam_powers(basis, cone_goal), zeros(count)
    for m in range(basis.size):
        slope[m] += saddle.polynomial[m] - 1
    for t in range(count):
        pull[t] = saddle.norms[t] + slack_goal[t]
        give = system.compliance[t] * pull[t]
        for m in range(basis.size):
            slope[m] -= system.mixed[t, m] * give
    spectrum = solve(system.upper, basis.size, slope)

    total = 0.0
    for t in range(count):
        pull[t] += dot(system.mixed[t], spectrum)
        total += system.compliance[t]
    tau = dot(pull, system.compliance) / total
    weights, slacks = zeros(len(at.weights)), zeros(len(at.weights))
    for t in range(count):
        weights[t] = system.compliance[t] * (pull[t] - tau)
        slacks[t] = slack_goal[t] - at.slacks[t] * (1 + weights[t] / at.weights[t])

    primal = synthesize(basis, spectrum)
    relative = product(primal, system.inverse)
    goal = moved(cone_goal, product(relative, at.dual), -1.0)
    dual = zeros(goal.shape)
    for i in range(basis.elements):
        for j in range(i + 1):
            dual[i, j] = dual[j, i] = (goal[i, j] + goal[j, i]) / 2 - at.dual[i, j]
    return Point(spectrum, primal, dual, weights, slacks), relative


@inner
def _along(start: RealArray, direction: RealArray, length: float) -> RealArray:
    end = zeros(len(start))
    for index in range(len(start)):
        end[index] = start[index] + length * direction[index]
    return end


@inner
def _advance(basis: Basis, at: Point, direction: Point, fraction: float, cut: float) -> Point:
    """The whole step, or that fraction of the way to the boundary if it is nearer."""
    length = 1 / fraction
    for t in range(len(at.weights)):
        if at.weights[t] > 0:  # The rest is padding.
            shrink = -min(direction.weights[t] / at.weights[t], direction.slacks[t] / at.slacks[t])
            length = min(length, 1 / shrink) if shrink > 0 else length
    length = reach(at.primal, direction.primal, basis.elements, length, cut)
    length = fraction * reach(at.dual, direction.dual, basis.elements, length, cut)
    return Point(
        _along(at.spectrum, direction.spectrum, length),
        moved(at.primal, direction.primal, length),
        moved(at.dual, direction.dual, length),
        _along(at.weights, direction.weights, length),
        _along(at.slacks, direction.slacks, length),
    )


@inner
def step(
    problem: Problem, basis: Basis, at: Point, saddle: Saddle, recentre: bool
) -> tuple[Point, bool]:
    """The next point, and False if rounding has made a matrix indefinite.

    recentre: keep eps as it is, and only fix the other conditions.
    """
    system = _linearize(problem, basis, at, saddle)
    if not system.sound:
        return at, False
    count, gap = problem.snapshot_count, complementarity(at)
    target = gap / (basis.elements + count)
    cone_goal, slack_goal = zeros(at.primal.shape), zeros(count)
    if not recentre:
        guess, relative = _direction(basis, at, saddle, system, cone_goal, slack_goal)
        progress = complementarity(_advance(basis, at, guess, 1.0, ROUGH_CUT)) / gap
        target *= min(max(progress * progress, MIN_CENTRING), 1.0)
        cone_goal = moved(cone_goal, product(relative, guess.dual), -1.0)
        for t in range(count):
            slack_goal[t] = -guess.weights[t] * guess.slacks[t] / at.weights[t]
    cone_goal = moved(cone_goal, system.inverse, target)
    for t in range(count):
        slack_goal[t] += target / at.weights[t]
    direction = _direction(basis, at, saddle, system, cone_goal, slack_goal)[0]
    fraction = RECENTRING_FRACTION if recentre else BOUNDARY_FRACTION
    return _advance(basis, at, direction, fraction, FINE_CUT), True
