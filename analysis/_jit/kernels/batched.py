"""These compiled kernels work on eight positive definite matrices at a time, one in each lane."""

import numpy as np

from analysis._jit.decorators import compiled_helper
from analysis._jit.kernels.lanes import WIDTH, across, conj, real, spread, sqrt
from analysis._jit.kernels.storage import LanesArray, as_floats, whole, zero_complex_lanes
from analysis.numerics import ComplexArray


@compiled_helper
def zero_matrices(groups: int, size: int) -> LanesArray:
    """Return (groups, size, size + 1) complex lanes of zeros.

    The column is spare. Rows a power of two apart would compete for the processor's cache.
    """
    return zero_complex_lanes((groups, size, size + 1))


@compiled_helper
def factor_each(matrix: LanesArray) -> bool:
    """Replace the lower triangle by Cholesky's L, with the reciprocals on its diagonal.

    False if one of the eight is not positive definite.
    """
    scale, last = spread(0.0), len(matrix) - 1
    for j in range(len(matrix)):
        for i in range(max(j, 0), len(matrix), 2):  # Two rows share what they load of row j.
            next_ = max(min(i + 1, last), 0)
            upper, lower = matrix[i, j], matrix[next_, j]
            for k in range(j):
                shared = conj(matrix[j, k])
                upper, lower = upper - matrix[i, k] * shared, lower - matrix[next_, k] * shared
            if i == j:
                scale = 1 / sqrt(real(upper))
            matrix[i, j], matrix[next_, j] = scale * upper, scale * lower
        matrix[j, j] = scale
    return bool(across(scale) < np.inf)  # A NaN spreads to the last pivot.


@compiled_helper
def solve_each(lower: LanesArray, given: LanesArray, vector: LanesArray) -> None:
    """Fill `vector` with (L L^H)^-1 given."""
    for i in range(len(vector)):
        total = given[i]
        for k in range(i):
            total -= lower[i, k] * vector[k]
        vector[i] = total * real(lower[i, i])
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = known = vector[i] * real(lower[i, i])
        for k in range(i):
            vector[k] -= conj(lower[i, k]) * known


@compiled_helper
def columns_in_lanes(matrix: ComplexArray) -> LanesArray:
    """Return a (rows, columns) matrix as (groups, rows) lanes, with one column in each lane."""
    rows, count = matrix.shape
    each = zero_complex_lanes((whole(count) // WIDTH, rows))
    numbers = as_floats(each)
    for n in range(rows):
        for t in range(count):
            place = 2 * WIDTH * n + t % WIDTH
            numbers[t // WIDTH, place] = matrix[n, t].real
            numbers[t // WIDTH, place + WIDTH] = matrix[n, t].imag
    return each


@compiled_helper
def invert_each(lower: LanesArray) -> None:
    """Replace the factor L by the lower triangle of (L L^H)^-1."""
    size = len(lower)
    for j in range(size):  # Column j of the inverse of L goes into row j, from the diagonal on.
        for i in range(j + 1, size):
            total = spread(0j)
            for k in range(j, i):
                total -= lower[i, k] * lower[j, k]
            lower[j, i] = total * real(lower[i, i])
    for j in range(size):
        for i in range(j, size):
            total = spread(0j)
            for k in range(i, size):
                total += conj(lower[i, k]) * lower[j, k]
            lower[i, j] = total
