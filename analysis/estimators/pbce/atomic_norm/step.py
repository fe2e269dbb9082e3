"""This compiled module takes one primal-dual Newton step on the saddle problem.

Z is the multiplier of Q >= 0, and s that of mu >= 0. A step aims at the point of the central path
Q Z = eps I, mu s = eps with a smaller eps: a predictor finds how much smaller, and a corrector on
the same factorization goes there.
"""

from typing import NamedTuple

from analysis._jit.decorators import compiled_helper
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

#: A step goes this share of the way to the cone's boundary, so that it stays strictly inside.
BOUNDARY_FRACTION = 0.98
#: A step that only recentres keeps further off, since the boundary is what it must get away from.
RECENTRING_FRACTION = 0.8
#: The first cut in the search for the boundary. The predictor only chooses eps, and can be rough.
ROUGH_CUT, FINE_CUT = 0.85, 0.96
#: eps falls by at most this factor in one step, so that the point stays near the central path.
MIN_CENTRING = 0.01


class Point(NamedTuple):
    """A Point is a position or a direction. Its fields are p, Q made from p, Z, mu and s."""

    spectrum: RealArray
    primal: RealArray
    dual: RealArray
    weights: RealArray
    slacks: RealArray


class System(NamedTuple):
    """A System holds the linearized optimality conditions, with mu and tau eliminated.

    upper: the Cholesky factor of the matrix in p. inverse: of Q.
    mixed: the derivative in p and mu, less its mean over t, which tau takes up: (T, M).
    inverse_curvature: the reciprocal of the second derivative in each mu_t, (T,).
    """

    upper: RealArray
    inverse: RealArray
    mixed: RealArray
    inverse_curvature: RealArray
    sound: bool


@compiled_helper
def complementarity(at: Point) -> float:
    """Return trace(Q Z) + mu . s, which is the duality gap once the other conditions hold."""
    total = dot(at.weights, at.slacks)
    for part in column_dots(at.primal, at.dual):
        total += part
    return total


@compiled_helper
def _linearize(problem: Problem, basis: Basis, at: Point, saddle: Saddle) -> System:
    """Return the Newton system at that point, factored."""
    inverse, sound = invert(at.primal, basis.elements)
    hessian = newton_matrix(problem, basis, saddle, at.dual, at.weights)
    raw, concavity = weight_derivatives(problem, basis, saddle, at.spectrum, at.weights)

    inverse_curvature, total = zeros(problem.snapshot_count), 0.0
    mean = zeros(len(hessian))
    for t in range(problem.snapshot_count):
        inverse_curvature[t] = 1 / (at.slacks[t] / at.weights[t] + max(concavity[t], 0.0))
        total += inverse_curvature[t]
        for m in range(basis.size):
            mean[m] += raw[m, t] * inverse_curvature[t]
    mixed = zeros((problem.snapshot_count, len(hessian)))
    scaled = zeros(mixed.shape)
    for t in range(problem.snapshot_count):
        for m in range(basis.size):
            mixed[t, m] = raw[m, t] - mean[m] / total
            scaled[t, m] = mixed[t, m] * inverse_curvature[t]
    if problem.snapshot_count > 1:
        add_upper_product(hessian, scaled, mixed)
    return System(hessian, inverse, mixed, inverse_curvature, factor(hessian, basis.size) and sound)


@compiled_helper
def _direction(
    basis: Basis,
    at: Point,
    saddle: Saddle,
    system: System,
    cone_goal: RealArray,
    slack_goal: RealArray,
) -> tuple[Point, RealArray]:
    """Return the direction toward those goals for Z and s, and its change in Q times Q^-1."""
    count = len(system.inverse_curvature)
    gradient, weight_gradient = beam_powers(basis, cone_goal), zeros(count)
    for m in range(basis.size):
        gradient[m] += saddle.polynomial[m] - 1
    for t in range(count):
        weight_gradient[t] = saddle.norms[t] + slack_goal[t]
        weight_step = system.inverse_curvature[t] * weight_gradient[t]
        for m in range(basis.size):
            gradient[m] -= system.mixed[t, m] * weight_step
    spectrum = solve(system.upper, basis.size, gradient)

    total = 0.0
    for t in range(count):
        weight_gradient[t] += dot(system.mixed[t], spectrum)
        total += system.inverse_curvature[t]
    tau = dot(weight_gradient, system.inverse_curvature) / total
    weights, slacks = zeros(len(at.weights)), zeros(len(at.weights))
    for t in range(count):
        weights[t] = system.inverse_curvature[t] * (weight_gradient[t] - tau)
        slacks[t] = slack_goal[t] - at.slacks[t] * (1 + weights[t] / at.weights[t])

    primal = synthesize(basis, spectrum)
    relative = product(primal, system.inverse)
    goal = moved(cone_goal, product(relative, at.dual), -1.0)
    dual = zeros(goal.shape)
    for i in range(basis.elements):
        for j in range(i + 1):
            dual[i, j] = dual[j, i] = (goal[i, j] + goal[j, i]) / 2 - at.dual[i, j]
    return Point(spectrum, primal, dual, weights, slacks), relative


@compiled_helper
def _along(start: RealArray, direction: RealArray, length: float) -> RealArray:
    """Return start + length direction."""
    end = zeros(len(start))
    for index in range(len(start)):
        end[index] = start[index] + length * direction[index]
    return end


@compiled_helper
def _advance(basis: Basis, at: Point, direction: Point, fraction: float, cut: float) -> Point:
    """Return the point after the whole step, or `fraction` of the way to a nearer boundary."""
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


@compiled_helper
def step(
    problem: Problem, basis: Basis, at: Point, saddle: Saddle, recentre: bool
) -> tuple[Point, bool]:
    """Return the next point, and False if rounding has made a matrix indefinite.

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
