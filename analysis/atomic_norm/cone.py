"""The cone of positive semidefinite Toeplitz matrices, in real arithmetic. Compiled.

Q is written as sum_m p_m a_m a_m^H over M = 2N - 1 equally spaced unit steering vectors. With p
real and of either sign these span exactly the Hermitian Toeplitz matrices, and every derivative
in p is a beam power. One unitary map makes all the a_m real, and so Q and its multiplier Z too.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analysis.arrays import ComplexArray, RealArray
from analysis.compiled import factor, inner
from analysis.geometry import steering

OVERSAMPLING = 8


class Basis(NamedTuple):
    """lags: the first column of each a_m a_m^H, as alternating real and imaginary parts, (M, 2N).

    rows: the a_m made real, (M, N). columns: its transpose.
    interpolator: a beam power that is 1 at a_0 and 0 at the rest, on a grid OVERSAMPLING times
        finer, twice round.
    centring: the phase that each a_m gets in being made real. half_turns: exp(-pi i m / M).
    cosecants: 1 / sin(pi k / M), for k from M - 1 down to 1 - M; 0 at k = 0.
    """

    lags: RealArray
    rows: RealArray
    columns: RealArray
    interpolator: RealArray
    centring: ComplexArray
    half_turns: ComplexArray
    cosecants: RealArray


def grid_atoms(elements: int) -> ComplexArray:
    """The a_m as rows."""
    points = 2 * elements - 1
    return np.ascontiguousarray(steering(elements, np.arange(points) / points).T / elements**0.5)


@lru_cache(maxsize=16)
def toeplitz_basis(elements: int) -> Basis:
    atoms, size = grid_atoms(elements), 2 * elements - 1
    halves = np.pi * np.arange(size) / size
    centring = np.exp(1j * (elements - 1) * halves)
    centred = atoms * centring[:, None]
    rows = centred.real + centred.imag
    finer = np.tile(np.fft.irfft(np.ones(elements), OVERSAMPLING * size) * OVERSAMPLING, 2)
    lags, steps = (atoms / elements**0.5).view(float), 1 / np.sin(halves[1:])
    cosecants = np.concatenate([steps[::-1], [0], -steps])
    return Basis(lags, rows, rows.T.copy(), finer, centring, np.exp(-1j * halves), cosecants)


@inner
def combination(weights: RealArray, rows: RealArray) -> RealArray:
    """weights @ rows."""
    total = np.zeros(len(rows[0]))
    for m in range(len(rows)):
        weight = weights[m]
        for n in range(len(total)):
            total[n] += weight * rows[m, n]
    return total


@inner
def synthesize(basis: Basis, spectrum: RealArray) -> RealArray:
    """Q made real: Toeplitz in the real parts of its first column, Hankel in the imaginary."""
    lags, elements = combination(spectrum, basis.lags), len(basis.columns)
    even, odd = np.empty(2 * elements - 1), np.empty(2 * elements - 1)
    for k in range(elements):
        even[elements - 1 - k] = even[elements - 1 + k] = lags[2 * k]
        odd[elements - 1 - k], odd[elements - 1 + k] = -lags[2 * k + 1], lags[2 * k + 1]
    matrix = np.empty((elements, elements))
    for i in range(elements):
        toeplitz, hankel = even[elements - 1 - i :], odd[i:]
        for j in range(elements):
            matrix[i, j] = toeplitz[j] + hankel[j]
    return matrix


@inner
def beam_powers(basis: Basis, matrix: RealArray) -> RealArray:
    """a_m^T X a_m for every m: the adjoint of `synthesize`."""
    elements = len(matrix)
    even, odd = np.zeros(2 * elements - 1), np.zeros(2 * elements - 1)
    for i in range(elements):
        toeplitz, hankel = even[elements - 1 - i :], odd[i:]
        for j in range(elements):
            toeplitz[j] += matrix[i, j]
            hankel[j] += matrix[i, j]
    sums, powers = np.empty(2 * elements), np.zeros(len(even))
    for k in range(elements):
        sums[2 * k] = even[elements - 1 + k] + (even[elements - 1 - k] if k else 0.0)
        sums[2 * k + 1] = odd[elements - 1 + k] - odd[elements - 1 - k]
    for m in range(len(powers)):
        total = 0.0
        for n in range(len(sums)):
            total += basis.lags[m, n] * sums[n]
        powers[m] = total
    return powers


@inner
def between_points(basis: Basis, powers: RealArray) -> RealArray:
    """A beam power on the finer grid, from its values at the a_m."""
    finer = np.zeros(OVERSAMPLING * len(powers))
    for m in range(len(powers)):
        weight, shifted = powers[m], basis.interpolator[len(finer) - OVERSAMPLING * m :]
        for n in range(len(finer)):
            finer[n] += weight * shifted[n]
    return finer


@inner
def moved(matrix: RealArray, direction: RealArray, length: float) -> RealArray:
    result = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            result[i, j] = matrix[i, j] + length * direction[i, j]
    return result


@inner
def reach(matrix: RealArray, direction: RealArray, length: float, shrink: float) -> float:
    """A length, up to the one given, that stays in the cone. shrink: the first cut.

    A few Cholesky factorizations cost far less than the eigenvalues that would give it exactly.
    """
    while length > 1e-12 and not factor(moved(matrix, direction, length)):
        length *= shrink
        shrink = max(shrink**1.8, 0.5)
    return length
