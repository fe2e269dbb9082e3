"""This compiled kernel finds the eigenvalues of a small complex matrix of about unit size.

It is the textbook method: a reduction to Hessenberg's form, and then shifted QR steps.
"""

import numpy as np

from analysis._jit.decorators import compiled_helper
from analysis.numerics import ComplexArray

#: A squared magnitude this small is rounding error in a matrix of unit size.
NEGLIGIBLE = 1e-28
#: The limit for one eigenvalue, which usually takes three steps.
MAX_STEPS = 60
#: A matrix as symmetric as a cyclic shift stalls the usual shift. So once in this many steps, this
#: share of the subdiagonal entry is added to it. Any share of about 1 breaks the symmetry.
STALLED_STEPS, NUDGE = 10, 0.7


@compiled_helper
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled_helper
def _rotate(
    matrix: ComplexArray,
    row: int,
    kept: complex,
    removed: complex,
    left: int,
    bottom: int,
    size: int,
) -> None:
    """Apply the Givens rotation that takes (kept, removed) to (its length, 0), as a similarity.

    It acts on `row` and the next, and on the same columns. There are only zeros left of `left`, and
    from `bottom` down.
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


@compiled_helper
def _shift(matrix: ComplexArray, last: int) -> complex:
    """Return Wilkinson's shift: the last 2 by 2 block's eigenvalue nearer its last entry."""
    half = (matrix[last - 1, last - 1] - matrix[last, last]) * 0.5
    root = np.sqrt(half * half + matrix[last - 1, last] * matrix[last, last - 1])
    nearer = half - root if _power(half - root) < _power(half + root) else half + root
    return complex(matrix[last, last] + nearer)


@compiled_helper
def reveal_eigenvalues(matrix: ComplexArray) -> None:
    """Overwrite a square matrix so that its eigenvalues stand on its diagonal."""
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
            shift = _shift(matrix, last)
            if (step + 1) % STALLED_STEPS == 0:
                shift += NUDGE * matrix[last, last - 1]
            kept, removed = matrix[first, first] - shift, matrix[first + 1, first]
            for i in range(first, last):
                _rotate(matrix, i, kept, removed, max(i - 1, first), min(i + 3, last + 1), last + 1)
                kept, removed = matrix[i + 1, i], matrix[min(i + 2, last), i]
