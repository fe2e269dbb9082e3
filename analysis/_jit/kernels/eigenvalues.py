"""The eigenvalues of a small complex matrix of about unit size, by shifted QR steps. Compiled."""

import numpy as np

from analysis._jit.decorators import inner
from analysis.numerics import ComplexArray

NEGLIGIBLE = 1e-28  # A squared magnitude.
MAX_STEPS = 60  # For one eigenvalue, which usually takes three.


@inner
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def _rotate(
    matrix: ComplexArray,
    row: int,
    kept: complex,
    removed: complex,
    left: int,
    bottom: int,
    size: int,
) -> None:
    """Turn rows `row` and the next so that (kept, removed) would become (its length, 0).

    The same columns are turned back. There are only zeros left of `left`, and from `bottom` down.
    """
    length = np.sqrt(_power(kept) + _power(removed))
    if length == 0:
        return
    cosine, sine, row = kept * (1 / length), removed * (1 / length), max(row, 0)
    for j in range(max(left, 0), size):
        upper, lower = matrix[row, j], matrix[row + 1, j]
        matrix[row, j] = cosine.conjugate() * upper + sine.conjugate() * lower
        matrix[row + 1, j] = cosine * lower - sine * upper
    for i in range(bottom):
        first, second = matrix[i, row], matrix[i, row + 1]
        matrix[i, row] = cosine * first + sine * second
        matrix[i, row + 1] = cosine.conjugate() * second - sine.conjugate() * first


@inner
def _shift(matrix: ComplexArray, last: int) -> complex:
    """Wilkinson's: the eigenvalue of the last 2 by 2 block that is nearer its last entry."""
    half = (matrix[last - 1, last - 1] - matrix[last, last]) * 0.5
    root = np.sqrt(half * half + matrix[last - 1, last] * matrix[last, last - 1])
    nearer = half - root if _power(half - root) < _power(half + root) else half + root
    return complex(matrix[last, last] + nearer)


@inner
def reveal_eigenvalues(matrix: ComplexArray) -> None:
    """Afterwards they stand on its diagonal. The rest of it means nothing."""
    size = len(matrix)
    for j in range(size - 2):  # Hessenberg's form, which is zero below the first subdiagonal.
        for i in range(size - 2, j, -1):
            _rotate(matrix, i, matrix[i, j], matrix[i + 1, j], j, size, size)
    for last in range(size - 1, 0, -1):
        for step in range(MAX_STEPS):
            first = last
            while first > 0 and _power(matrix[first, first - 1]) > NEGLIGIBLE:
                first -= 1
            if first == last:
                break
            # A matrix as symmetric as a cyclic shift stalls the usual choice.
            shift = _shift(matrix, last) + (0.7 * matrix[last, last - 1] if step % 10 == 9 else 0j)
            kept, removed = matrix[first, first] - shift, matrix[first + 1, first]
            for i in range(first, last):
                _rotate(matrix, i, kept, removed, max(i - 1, first), min(i + 3, last + 1), last + 1)
                kept, removed = matrix[i + 1, i], matrix[min(i + 2, last), i]
