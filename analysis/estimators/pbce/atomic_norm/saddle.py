"""Without Y and tau, the program is a saddle problem in 2N - 1 + T real unknowns.

In units where the weights mu sum to 1,

    min over Q >= 0, max over mu >= 0 of   sum_t mu_t n_t^H (Q + mu_t/gamma I)^-1 n_t + trace Q.

With x_t = (Q + mu_t/gamma I)^-1 n_t, the denoised snapshot is Q x_t and its residual is
mu_t x_t / gamma.
"""

from typing import NamedTuple

from analysis._jit.decorators import compiled_helper
from analysis._jit.kernels.batched import factor_each, solve_each
from analysis._jit.kernels.dense import combination
from analysis._jit.kernels.lanes import WIDTH, across, conj, real, spread, squared
from analysis._jit.kernels.line import beams_of
from analysis._jit.kernels.storage import LanesArray, as_lanes, zero_complex_lanes, zeros
from analysis.estimators.pbce.atomic_norm.cone import Basis
from analysis.numerics import RealArray


class Problem(NamedTuple):
    """A Problem holds the scaled data of one solve, and its working memory.

    snapshots: (groups, N) complex lanes, with a snapshot in each lane.
    gains: those of the elements, (N,).
    even: the Hessian may take the gains as equal.
    factors: room for the Cholesky factor of each Q + mu_t/gamma I, (groups, N, N).
    """

    snapshots: LanesArray
    snapshot_count: int
    gains: RealArray
    gamma: float
    even: bool
    factors: LanesArray


class Saddle(NamedTuple):
    """A Saddle holds the function and its first derivatives at one (p, mu).

    lags: the first column of Q, as alternating real and imaginary parts.
    solved: the x_t, (groups, N). beams: a_m^H x_t, (M, groups).
    polynomial: the dual polynomial at the a_m; the derivative in p is 1 minus this.
    norms: y_t^H Q^-1 y_t, the least tau that snapshot t allows, and the derivative in mu_t.
    misfit: the program's first term. alignment: the dual's linear term.
    """

    lags: RealArray
    solved: LanesArray
    beams: LanesArray
    polynomial: RealArray
    norms: RealArray
    misfit: float
    alignment: float
    sound: bool


@compiled_helper
def _solved(problem: Problem, vectors: LanesArray) -> LanesArray:
    """Return (Q + mu_t/gamma I)^-1 times each vector, by the factors that `evaluate` has left."""
    solved = zero_complex_lanes(vectors.shape)
    for group in range(len(solved)):
        solve_each(problem.factors[group], vectors[group], solved[group])
    return solved


@compiled_helper
def evaluate(problem: Problem, basis: Basis, spectrum: RealArray, weights: RealArray) -> Saddle:
    """Return the function at p = `spectrum` and mu = `weights`, with its factors in `problem`."""
    lags, factors, gains = combination(spectrum, basis.lags), problem.factors, problem.gains
    shifts, sound = zeros(WIDTH * len(factors)), True
    for t in range(len(shifts)):  # A spare lane needs only to be positive definite.
        shifts[t] = weights[t] / problem.gamma if t < problem.snapshot_count else 1.0
    for group in range(len(factors)):
        for i in range(basis.elements):
            for j in range(i + 1):
                scale, k = gains[i] * gains[j], 2 * (i - j)
                factors[group, i, j] = complex(scale * lags[k], scale * lags[k + 1])
            factors[group, i, i] += as_lanes(shifts)[group]
        sound &= factor_each(factors[group])
    solved = _solved(problem, problem.snapshots)
    beams = beams_of(basis.columns, solved, gains)

    polynomial, norms = zeros(len(spectrum)), zeros(len(weights))
    misfit = alignment = 0.0
    for group in range(len(factors)):
        weight = as_lanes(weights)[group]
        norm = energy = match = spread(0.0)
        for m in range(basis.size):
            beam_power = squared(beams[m, group])
            polynomial[m] += across(weight * beam_power)
            norm += spectrum[m] * beam_power
        for n in range(basis.elements):
            energy += squared(solved[group, n])
            match += real(conj(solved[group, n]) * problem.snapshots[group, n])
        as_lanes(norms)[group] = norm
        misfit += across(weight * weight * energy) / problem.gamma
        alignment += across(weight * match)
    return Saddle(lags, solved, beams, polynomial, norms, misfit, alignment, sound)


@compiled_helper
def weight_derivatives(
    problem: Problem, basis: Basis, saddle: Saddle, spectrum: RealArray, weights: RealArray
) -> tuple[RealArray, RealArray]:
    """Return the second derivative in p and mu, (M, T), and minus that in mu, (T,)."""
    second_beams = saddle.beams  # One snapshot's mu is fixed at 1, so its terms drop out later.
    if problem.snapshot_count > 1:
        second_beams = beams_of(basis.columns, _solved(problem, saddle.solved), problem.gains)
    mixed, concavity = zeros((len(spectrum), len(weights))), zeros(len(weights))
    each_mixed, each_concavity = as_lanes(mixed), as_lanes(concavity)
    for group in range(len(each_concavity)):
        weight = as_lanes(weights)[group]
        for m in range(basis.size):
            beam = saddle.beams[m, group]
            coupling = 2 / problem.gamma * real(conj(beam) * second_beams[m, group])
            each_mixed[m, group] = weight * coupling - squared(beam)
            each_concavity[group] += spectrum[m] * coupling
    return mixed, concavity
