"""The eigenvalues and eigenvectors of a Hermitian matrix, with the lanes along its rows. Compiled.

Householder's reflections make it real and tridiagonal, and shifted QR steps make that diagonal.
This is LAPACK's method, and as accurate; at 32 elements it takes under half the time.
"""

import numpy as np

from analysis._jit.decorators import compiled, inner
from analysis._jit.kernels.lanes import WIDTH, across, conj, lane, real, squared
from analysis._jit.kernels.storage import (
    LanesArray,
    as_floats,
    as_lanes,
    whole,
    zero_complex_lanes,
    zeros,
)
from analysis.numerics import ComplexArray, RealArray

NEGLIGIBLE = 1e-16  # Of the largest entry.
MAX_STEPS = 60  # For one eigenvalue, which usually takes two.


@inner
def _fill_product(
    total: LanesArray, row: LanesArray, rows: LanesArray, top: int, weight: float
) -> None:
    """weight row @ rows, for a row that is zero before `top`."""
    for group in range(len(total)):
        total[group] = 0.0
    for i in range(max(top, 0), len(rows)):
        entry = weight * lane(row[i // WIDTH], i % WIDTH)
        for group in range(len(total)):
            total[group] += entry * rows[i, group]


@inner
def _subtract_outer(rows: LanesArray, top: int, left: LanesArray, right: LanesArray) -> None:
    """left^H right, in the rows from `top` on."""
    for i in range(max(top, 0), len(rows)):
        entry = lane(left[i // WIDTH], i % WIDTH).conjugate()
        for group in range(len(right)):
            rows[i, group] -= entry * right[group]


@inner
def _tridiagonalize(
    matrix: LanesArray, axes: LanesArray, diagonal: RealArray, beside: RealArray
) -> None:
    """Fill those three in, so that  axes matrix axes^H  has that diagonal, and that beside it."""
    size, groups = matrix.shape
    mirror, change = zero_complex_lanes(groups), zero_complex_lanes(groups)
    later, unit, phase = zeros(whole(size)), zeros(whole(size)), 1 + 0j
    for k in range(size):
        later[k] = as_floats(axes)[k, k // WIDTH * WIDTH + k] = 1.0
    for k in range(size):
        diagonal[k], later[k], energy = lane(matrix[k, k // WIDTH], k % WIDTH).real, 0.0, 0.0
        for group in range(groups):
            axes[k, group] *= phase
            mirror[group] = as_lanes(later)[group] * matrix[k, group]
            energy += across(squared(mirror[group]))
        if not energy > NEGLIGIBLE * NEGLIGIBLE:
            continue
        beside[k], first = np.sqrt(energy), lane(mirror[(k + 1) // WIDTH], (k + 1) % WIDTH)
        length = np.sqrt(first.real * first.real + first.imag * first.imag)
        turn = first * (1 / length) if length > 1e-100 else 1 + 0j
        phase, unit[k + 1], weight = -phase * turn, beside[k], 1 / (energy + beside[k] * length)
        mirror[(k + 1) // WIDTH] += turn * as_lanes(unit)[(k + 1) // WIDTH]
        unit[k + 1], along = 0.0, 0.0
        _fill_product(change, mirror, axes, k + 1, weight)
        _subtract_outer(axes, k + 1, mirror, change)
        _fill_product(change, mirror, matrix, k + 1, weight)
        for group in range(groups):
            along += across(real(change[group] * conj(mirror[group])))
        for group in range(groups):
            change[group] -= weight * along / 2 * mirror[group]
        _subtract_outer(matrix, k + 1, mirror, change)
        _subtract_outer(matrix, k + 1, change, mirror)


@inner
def _diagonalize(diagonal: RealArray, beside: RealArray, axes: LanesArray) -> None:
    for last in range(len(diagonal) - 1, 0, -1):
        for _ in range(MAX_STEPS):
            first = last
            while first > 0 and abs(beside[first - 1]) > NEGLIGIBLE:
                first -= 1
            if first == last:
                break
            half, corner = (diagonal[last - 1] - diagonal[last]) / 2, beside[last - 1]
            root = np.sqrt(half * half + corner * corner)
            shift = diagonal[last] - corner * corner / (half + root if half > 0 else half - root)
            kept, removed = diagonal[first] - shift, beside[first]
            for i in range(max(first, 0), last):
                length = np.sqrt(kept * kept + removed * removed)
                cosine, sine = (kept / length, removed / length) if length > 0 else (1.0, 0.0)
                if i > first:
                    beside[i - 1] = length
                moved = sine * (diagonal[i + 1] - diagonal[i]) + 2 * cosine * beside[i]
                diagonal[i] += sine * moved
                diagonal[i + 1] -= sine * moved
                beside[i] = kept = cosine * moved - beside[i]
                removed, beside[i + 1] = sine * beside[i + 1], cosine * beside[i + 1]
                for group in range(axes.shape[1]):
                    upper, lower = axes[i, group], axes[i + 1, group]
                    axes[i, group] = cosine * upper + sine * lower
                    axes[i + 1, group] = cosine * lower - sine * upper


@compiled
def _decompose(matrix: ComplexArray, values: RealArray) -> None:
    """The eigenvectors take the matrix's place."""
    size, largest = len(matrix), 1e-300
    for i in range(size):
        for j in range(i + 1):
            largest = max(largest, abs(matrix[i, j].real) + abs(matrix[i, j].imag))
    rows = zero_complex_lanes((size, whole(size) // WIDTH))
    numbers, scale = as_floats(rows), 1 / largest
    for i in range(size):
        for j in range(size):
            entry = matrix[i, j] if j <= i else matrix[j, i].conjugate()
            place = j // WIDTH * WIDTH + j
            numbers[i, place], numbers[i, place + WIDTH] = scale * entry.real, scale * entry.imag
    axes, diagonal, beside = zero_complex_lanes(rows.shape), zeros(size), zeros(size)
    _tridiagonalize(rows, axes, diagonal, beside)
    _diagonalize(diagonal, beside, axes)
    for i in range(size):
        place = 0
        for j in range(size):
            place += (diagonal[j] < diagonal[i]) | ((diagonal[j] == diagonal[i]) & (j < i))
        values[place] = largest * diagonal[i]
        for n in range(size):
            matrix[n, place] = lane(axes[i, n // WIDTH], n % WIDTH).conjugate()


def eigh(matrix: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """As numpy.linalg.eigh, for one finite matrix. Those of a real one have no imaginary part."""
    values, vectors = np.full(len(matrix), np.nan), np.array(matrix, complex, order="C")
    _decompose(vectors, values)
    return values, vectors
