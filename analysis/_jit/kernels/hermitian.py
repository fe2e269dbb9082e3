"""This compiled kernel finds the eigenvalues and eigenvectors of a Hermitian matrix.

Householder's reflections make it real and tridiagonal, and shifted QR steps make that diagonal.
This is LAPACK's method, and as accurate; at 32 elements it takes under half the time.
"""

import numpy as np

from analysis._jit.decorators import compiled, compiled_helper
from analysis._jit.kernels.lanes import WIDTH, across, conj, lane, real, squared
from analysis._jit.kernels.storage import (
    LanesArray,
    as_floats,
    as_lanes,
    whole,
    zero_complex_lanes,
    zeros,
)
from analysis.numerics import TINY, ComplexArray, RealArray

#: An entry this small beside the largest is rounding error.
NEGLIGIBLE = 1e-16
#: An entry this small is given no phase, well before its square would underflow.
NO_PHASE = 1e-100
#: The limit for one eigenvalue, which usually takes two steps.
MAX_STEPS = 60


@compiled_helper
def _fill_product(
    total: LanesArray, row: LanesArray, rows: LanesArray, top: int, weight: float
) -> None:
    """Fill `total` with weight row @ rows, for a row that is zero before `top`."""
    for group in range(len(total)):
        total[group] = 0.0
    for i in range(max(top, 0), len(rows)):
        entry = weight * lane(row[i // WIDTH], i % WIDTH)
        for group in range(len(total)):
            total[group] += entry * rows[i, group]


@compiled_helper
def _subtract_outer(rows: LanesArray, top: int, left: LanesArray, right: LanesArray) -> None:
    """Subtract the outer product left^H right from the rows from `top` on."""
    for i in range(max(top, 0), len(rows)):
        entry = lane(left[i // WIDTH], i % WIDTH).conjugate()
        for group in range(len(right)):
            rows[i, group] -= entry * right[group]


@compiled_helper
def _tridiagonalize(
    matrix: LanesArray, vectors: LanesArray, diagonal: RealArray, off_diagonal: RealArray
) -> None:
    """Fill in the last three, so that  vectors matrix vectors^H  is that tridiagonal matrix."""
    size, groups = matrix.shape
    reflector, change = zero_complex_lanes(groups), zero_complex_lanes(groups)
    later, unit, phase = zeros(whole(size)), zeros(whole(size)), 1 + 0j
    for k in range(size):
        later[k] = as_floats(vectors)[k, k // WIDTH * WIDTH + k] = 1.0
    for k in range(size):
        diagonal[k], later[k], energy = lane(matrix[k, k // WIDTH], k % WIDTH).real, 0.0, 0.0
        for group in range(groups):
            vectors[k, group] *= phase
            reflector[group] = as_lanes(later)[group] * matrix[k, group]
            energy += across(squared(reflector[group]))
        if not energy > NEGLIGIBLE * NEGLIGIBLE:
            continue
        off_diagonal[k], first = np.sqrt(energy), lane(reflector[(k + 1) // WIDTH], (k + 1) % WIDTH)
        length = np.sqrt(first.real * first.real + first.imag * first.imag)
        phasor = first * (1 / length) if length > NO_PHASE else 1 + 0j
        phase, unit[k + 1], weight = (
            -phase * phasor,
            off_diagonal[k],
            1 / (energy + off_diagonal[k] * length),
        )
        reflector[(k + 1) // WIDTH] += phasor * as_lanes(unit)[(k + 1) // WIDTH]
        unit[k + 1], along = 0.0, 0.0
        _fill_product(change, reflector, vectors, k + 1, weight)
        _subtract_outer(vectors, k + 1, reflector, change)
        _fill_product(change, reflector, matrix, k + 1, weight)
        for group in range(groups):
            along += across(real(change[group] * conj(reflector[group])))
        for group in range(groups):
            change[group] -= weight * along / 2 * reflector[group]
        _subtract_outer(matrix, k + 1, reflector, change)
        _subtract_outer(matrix, k + 1, change, reflector)


@compiled_helper
def _diagonalize(diagonal: RealArray, off_diagonal: RealArray, vectors: LanesArray) -> None:
    """Drive the off-diagonal to zero by QR steps, and rotate the rows of `vectors` along."""
    for last in range(len(diagonal) - 1, 0, -1):
        for _ in range(MAX_STEPS):
            first = last
            while first > 0 and abs(off_diagonal[first - 1]) > NEGLIGIBLE:
                first -= 1
            if first == last:
                break
            half, corner = (diagonal[last - 1] - diagonal[last]) / 2, off_diagonal[last - 1]
            root = np.sqrt(half * half + corner * corner)
            shift = diagonal[last] - corner * corner / (half + root if half > 0 else half - root)
            kept, removed = diagonal[first] - shift, off_diagonal[first]
            for i in range(max(first, 0), last):
                length = np.sqrt(kept * kept + removed * removed)
                cosine, sine = (kept / length, removed / length) if length > 0 else (1.0, 0.0)
                if i > first:
                    off_diagonal[i - 1] = length
                moved = sine * (diagonal[i + 1] - diagonal[i]) + 2 * cosine * off_diagonal[i]
                diagonal[i] += sine * moved
                diagonal[i + 1] -= sine * moved
                off_diagonal[i] = kept = cosine * moved - off_diagonal[i]
                removed, off_diagonal[i + 1] = (
                    sine * off_diagonal[i + 1],
                    cosine * off_diagonal[i + 1],
                )
                for group in range(vectors.shape[1]):
                    upper, lower = vectors[i, group], vectors[i + 1, group]
                    vectors[i, group] = cosine * upper + sine * lower
                    vectors[i + 1, group] = cosine * lower - sine * upper


@compiled
def _decompose(matrix: ComplexArray, values: RealArray) -> None:
    """Fill in the eigenvalues in rising order, and put the eigenvectors in the matrix's place."""
    size, largest = len(matrix), TINY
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
    vectors, diagonal, off_diagonal = zero_complex_lanes(rows.shape), zeros(size), zeros(size)
    _tridiagonalize(rows, vectors, diagonal, off_diagonal)
    _diagonalize(diagonal, off_diagonal, vectors)
    for i in range(size):
        place = 0
        for j in range(size):
            place += (diagonal[j] < diagonal[i]) | ((diagonal[j] == diagonal[i]) & (j < i))
        values[place] = largest * diagonal[i]
        for n in range(size):
            matrix[n, place] = lane(vectors[i, n // WIDTH], n % WIDTH).conjugate()


def eigh(matrix: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """Return what numpy.linalg.eigh does for one finite matrix, but always with complex vectors.

    Those of a real matrix have no imaginary part.
    """
    values, vectors = np.full(len(matrix), np.nan), np.array(matrix, complex, order="C")
    _decompose(vectors, values)
    return values, vectors
