"""This compiled module handles positive semidefinite Toeplitz matrices in real arithmetic.

Q is written as sum_m p_m a_m a_m^H over M = 2N - 1 equally spaced unit steering vectors. With p
real and of either sign these span exactly the Hermitian Toeplitz matrices, and every derivative
in p is a beam power. One unitary map makes all the a_m real, and so Q and its multiplier Z too.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analysis._jit.decorators import compiled_helper
from analysis._jit.kernels.dense import combination, factor, moved
from analysis._jit.kernels.lanes import WIDTH
from analysis._jit.kernels.line import centred_atoms, real_atoms
from analysis._jit.kernels.storage import as_lanes, padded, zeros
from analysis.array.geometry import steering
from analysis.numerics import ComplexArray, RealArray

#: The points of the finer grid between two a_m are one set of lanes.
OVERSAMPLING = WIDTH
#: A step this short changes nothing, so the search for the boundary ends there.
SHORTEST_STEP = 1e-12
#: Each cut of a step is the last raised to this power, down to halving. So a near boundary is found
#: closely, and a far one quickly.
CUT_GROWTH, DEEPEST_CUT = 1.8, 0.5


class Basis(NamedTuple):
    """A Basis holds what the solver needs of the a_m, worked out once for each N.

    elements, size: N and M. The matrices are padded beyond them.
    lags: the first column of each a_m a_m^H, as alternating real and imaginary parts, (M, 2N).
    lags_across: its transpose.
    atoms: the a_m, (N, M), with their phase zero at the array's centre.
    columns: those made real.
    interpolator: a beam power that is 1 at a_0 and 0 at the rest, on a grid OVERSAMPLING times
        finer, twice round.
    half_phasors: exp(-pi i m / M).
    cosecants: 1 / sin(pi (m - n) / M), and 0 on the diagonal.
    """

    elements: int
    size: int
    lags: RealArray
    lags_across: RealArray
    atoms: ComplexArray
    columns: RealArray
    interpolator: RealArray
    half_phasors: ComplexArray
    cosecants: RealArray


@lru_cache(maxsize=16)
def toeplitz_basis(elements: int) -> Basis:
    """Return the basis for a line of that many elements."""
    size = 2 * elements - 1
    halves = np.pi * np.arange(size) / size
    waves = np.ascontiguousarray(steering(elements, halves / np.pi).T)
    finer = np.tile(np.fft.irfft(np.ones(elements), OVERSAMPLING * size) * OVERSAMPLING, 2)
    sines = np.sin(np.subtract.outer(halves, halves))
    np.fill_diagonal(sines, np.inf)
    lags = padded((waves / elements).view(float))
    return Basis(
        elements,
        size,
        lags,
        padded(lags.T),
        centred_atoms(elements, size),
        real_atoms(elements, size),
        padded(finer, 1),
        np.exp(-1j * halves),
        padded(1 / sines),
    )


@compiled_helper
def synthesize(basis: Basis, spectrum: RealArray) -> RealArray:
    """Return Q made real, for the p in `spectrum`.

    It is Toeplitz in the real parts of Q's first column, plus Hankel in the imaginary parts.
    """
    lags, elements = combination(spectrum, basis.lags), basis.elements
    even, odd = zeros(basis.size), zeros(basis.size)
    for k in range(elements):
        even[elements - 1 - k] = even[elements - 1 + k] = lags[2 * k]
        odd[elements - 1 - k], odd[elements - 1 + k] = -lags[2 * k + 1], lags[2 * k + 1]
    matrix = zeros((len(basis.columns), len(basis.columns)))
    for i in range(elements):
        start = max(elements - 1 - i, 0)
        for j in range(elements):
            matrix[i, j] = even[start + j] + odd[i + j]
    return matrix


@compiled_helper
def beam_powers(basis: Basis, matrix: RealArray) -> RealArray:
    """Return a_m^T X a_m for every m, which is the adjoint of `synthesize`."""
    elements = basis.elements
    even, odd = zeros(basis.size), zeros(basis.size)
    for i in range(elements):
        start = max(elements - 1 - i, 0)
        for j in range(elements):
            even[start + j] += matrix[i, j]
            odd[i + j] += matrix[i, j]
    sums = zeros(2 * elements)
    for k in range(elements):
        sums[2 * k] = even[elements - 1 + k] + (even[elements - 1 - k] if k else 0.0)
        sums[2 * k + 1] = odd[elements - 1 + k] - odd[elements - 1 - k]
    return combination(sums, basis.lags_across)


@compiled_helper
def between_points(basis: Basis, powers: RealArray) -> RealArray:
    """Return a beam power on the finer grid, from its values at the a_m."""
    finer = zeros(OVERSAMPLING * basis.size)
    total, interpolator = as_lanes(finer), as_lanes(basis.interpolator)
    for m in range(basis.size):
        weight, start = powers[m], max(basis.size - m, 0)
        for n in range(basis.size):
            total[n] += weight * interpolator[start + n]
    return finer


@compiled_helper
def reach(
    matrix: RealArray, direction: RealArray, size: int, length: float, shrink: float
) -> float:
    """Return a step length, up to the one given, that stays in the cone.

    `shrink` is the first cut. A few Cholesky factorizations cost far less than the eigenvalues that
    would give the length exactly.
    """
    while length > SHORTEST_STEP and not factor(moved(matrix, direction, length), size):
        length *= shrink
        shrink = max(shrink**CUT_GROWTH, DEEPEST_CUT)
    return length
