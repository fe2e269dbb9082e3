"""The program with Y and tau eliminated: a saddle problem in 2N - 1 + T real unknowns. Compiled.

In units where the weights mu sum to 1,

    min over Q >= 0, max over mu >= 0 of   sum_t mu_t n_t^H (Q + mu_t/gamma I)^-1 n_t + trace Q.

With x_t = (Q + mu_t/gamma I)^-1 n_t, the denoised snapshot is Q x_t and its residual is
mu_t x_t / gamma.
"""

from typing import NamedTuple

import numpy as np

from analysis.arrays import ComplexArray, RealArray
from analysis.atomic_norm.cone import Basis, combination
from analysis.atomic_norm.kernel import inverse_beams
from analysis.compiled import add_gram, factor_complex, inner, product, solve_complex_vector, whiten


class Problem(NamedTuple):
    """snapshots: rows, (T, N). gains: of the elements. atoms: rows (M, N), with the gains in.

    beamformer: (2N, 2M); gives every a_m^H x from x, both as alternating real and imaginary parts.
    even: the Hessian may take the gains as equal.
    """

    snapshots: ComplexArray
    gains: RealArray
    atoms: ComplexArray
    beamformer: RealArray
    gamma: float
    even: bool


class Saddle(NamedTuple):
    """The function at one (p, mu).

    factors: Cholesky's, of each Q + mu_t/gamma I. solved: the x_t. beams: a_m^H x_t, (T, M).
    polynomial: the dual polynomial at the a_m; the derivative in p is 1 minus this.
    norms: y_t^H Q^-1 y_t, the least tau that snapshot t allows, and the derivative in mu_t.
    misfit: the program's first term. alignment: the dual's linear term.
    """

    lags: RealArray
    factors: ComplexArray
    solved: ComplexArray
    beams: ComplexArray
    polynomial: RealArray
    norms: RealArray
    misfit: float
    alignment: float
    sound: bool


@inner
def beams_of(problem: Problem, rows: ComplexArray) -> ComplexArray:
    if len(rows) == 1:  # BLAS would first repack the whole beamformer.
        beams = combination(rows[0].view(np.float64), problem.beamformer)
        return beams.reshape(1, len(beams)).view(np.complex128)
    return product(rows.view(np.float64), problem.beamformer).view(np.complex128)


@inner
def evaluate(problem: Problem, lags: RealArray, spectrum: RealArray, weights: RealArray) -> Saddle:
    """lags: the first column of Q, as alternating real and imaginary parts."""
    count, elements = problem.snapshots.shape
    factors = np.empty((count, elements, elements), np.complex128)
    solved, sound = problem.snapshots.copy(), True
    for t in range(count):
        for j in range(elements):
            for i in range(j, elements):
                scale = problem.gains[i] * problem.gains[j]
                factors[t, j, i] = complex(scale * lags[2 * (i - j)], scale * lags[2 * (i - j) + 1])
            factors[t, j, j] += weights[t] / problem.gamma
        sound &= factor_complex(factors[t])
        solve_complex_vector(solved[t], factors[t])

    beams = beams_of(problem, solved)
    polynomial, norms = np.zeros(len(spectrum)), np.zeros(count)
    misfit = alignment = 0.0
    for t in range(count):
        for m in range(len(spectrum)):
            beam_power = beams[t, m].real ** 2 + beams[t, m].imag ** 2
            polynomial[m] += weights[t] * beam_power
            norms[t] += spectrum[m] * beam_power
        for n in range(elements):
            x, snapshot = solved[t, n], problem.snapshots[t, n]
            misfit += weights[t] ** 2 * (x.real**2 + x.imag**2) / problem.gamma
            alignment += weights[t] * (x.real * snapshot.real + x.imag * snapshot.imag)
    return Saddle(lags, factors, solved, beams, polynomial, norms, misfit, alignment, sound)


@inner
def _add_from_factor(
    hessian: RealArray, problem: Problem, beams: ComplexArray, lower: ComplexArray, weight: float
) -> None:
    """Add one snapshot's part, weight Re(conj(b_m) b_n a_m^H (L L^H)^-1 a_n), in O(N^3)."""
    roots = np.empty(problem.atoms.shape, np.complex128)
    for m in range(len(roots)):
        scale = np.sqrt(weight) * beams[m]
        for n in range(len(problem.gains)):
            roots[m, n] = scale * problem.atoms[m, n]
    whiten(roots, lower)
    add_gram(hessian, roots.view(np.float64))


@inner
def _add_from_kernel(
    hessian: RealArray, basis: Basis, beams: ComplexArray, kernel: RealArray, weight: float
) -> None:
    """The same in O(N^2), where the matrix is Toeplitz."""
    real, imaginary = np.empty(len(beams)), np.empty(len(beams))
    for m in range(len(beams)):
        beam = beams[m] * basis.centring[m].conjugate()
        real[m], imaginary[m] = beam.real, beam.imag
    for m in range(len(beams)):
        left, right = weight * real[m], weight * imaginary[m]
        for n in range(len(beams)):
            hessian[m, n] += (left * real[n] + right * imaginary[n]) * kernel[m, n]


@inner
def add_curvature(
    hessian: RealArray,
    problem: Problem,
    basis: Basis,
    saddle: Saddle,
    spectrum: RealArray,
    weights: RealArray,
) -> tuple[RealArray, RealArray]:
    """Add the second derivative in p. Return the mixed one, (T, M), and minus that in mu."""
    count, size = saddle.beams.shape
    second_beams = saddle.beams  # One snapshot's mu is fixed at 1, so its terms drop out later.
    if count > 1:
        twice_solved = saddle.solved.copy()
        for t in range(count):
            solve_complex_vector(twice_solved[t], saddle.factors[t])
        second_beams = beams_of(problem, twice_solved)

    mixed, concavity = np.empty((count, size)), np.zeros(count)
    for t in range(count):
        for m in range(size):
            beam = saddle.beams[t, m]
            coupling = 2 * (beam.conjugate() * second_beams[t, m]).real / problem.gamma
            mixed[t, m] = weights[t] * coupling - beam.real**2 - beam.imag**2
            concavity[t] += spectrum[m] * coupling
        if problem.even:
            kernel = inverse_beams(basis, saddle.lags, weights[t] / problem.gamma)
            _add_from_kernel(hessian, basis, saddle.beams[t], kernel, 2 * weights[t])
        else:
            _add_from_factor(hessian, problem, saddle.beams[t], saddle.factors[t], 2 * weights[t])
    return mixed, concavity
