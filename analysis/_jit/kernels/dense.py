"""These compiled kernels work on one real matrix at a time, with the lanes along its rows.

Matrices are padded with zeros to `whole` lengths. Of a symmetric one that is to be factored, only
the upper triangle is read.
"""

import numpy as np

from analysis._jit.decorators import INTERPRETED, compiled_helper
from analysis._jit.kernels.lanes import WIDTH, lane, spread
from analysis._jit.kernels.storage import LanesArray, as_floats, as_lanes, zeros
from analysis.numerics import RealArray


@compiled_helper
def _add_band_in_lanes(
    total: LanesArray,
    top: int,
    first: int,
    left: RealArray,
    right: LanesArray,
    depth: int,
    sign: float,
) -> None:
    """Add sign left^T right to eight rows from `top`, whose sums then stay in registers."""
    top, first = max(top, 0), max(first, 0)
    for group in range(first, total.shape[1]):
        a = b = c = d = e = f = g = h = spread(0.0)
        for k in range(depth):
            row = right[k, group]
            a, b = a + left[k, top] * row, b + left[k, top + 1] * row
            c, d = c + left[k, top + 2] * row, d + left[k, top + 3] * row
            e, f = e + left[k, top + 4] * row, f + left[k, top + 5] * row
            g, h = g + left[k, top + 6] * row, h + left[k, top + 7] * row
        for i, value in enumerate((a, b, c, d, e, f, g, h)):
            total[top + i, group] += sign * value


def _add_band_in_numpy(
    total: LanesArray,
    top: int,
    first: int,
    left: RealArray,
    right: LanesArray,
    depth: int,
    sign: float,
) -> None:
    """Do the same without the compiler, where those loops would take nearly all of the time."""
    band, rest = slice(top, top + WIDTH), slice(first * WIDTH, total.shape[1] * WIDTH)
    as_floats(total)[band, rest] += sign * left[:depth, band].T @ as_floats(right)[:depth, rest]


_add_band = _add_band_in_numpy if INTERPRETED else _add_band_in_lanes


@compiled_helper
def _add_product(total: RealArray, left: RealArray, right: RealArray, skew: int) -> None:
    """Add left^T right to `total`. A `skew` of 1 leaves out the blocks below the diagonal."""
    sums, wide = as_lanes(total), as_lanes(right)
    for band in range(len(total) // WIDTH):
        _add_band(sums, band * WIDTH, band * skew, left, wide, len(left), 1.0)


@compiled_helper
def product(left: RealArray, right: RealArray) -> RealArray:
    """Return left^T right. The number of their rows need not be whole."""
    total = zeros((left.shape[1], right.shape[1]))
    _add_product(total, left, right, 0)
    return total


@compiled_helper
def add_upper_product(total: RealArray, left: RealArray, right: RealArray) -> None:
    """Add left^T right, in the upper triangle and a little below it."""
    _add_product(total, left, right, 1)


@compiled_helper
def factor(matrix: RealArray, size: int) -> bool:
    """Replace [A, B] by [U, U^-T B], where A = U^T U has that size. B may have no columns.

    False if A is not positive definite.
    """
    wide, scales = as_lanes(matrix), zeros(WIDTH)
    for band in range((size + WIDTH - 1) // WIDTH):
        top = band * WIDTH
        _add_band(wide, top, band, matrix, wide, top, -1.0)
        for i in range(WIDTH):  # The block on the diagonal. Fixed counts let LLVM unroll it all.
            row = wide[top + i, band]
            for k in range(i):
                row -= matrix[top + k, top + i] * wide[top + k, band]
            pivot = lane(row, i) if top + i < size else 1.0
            if not pivot > 0:
                return False
            scales[i] = 1 / np.sqrt(pivot)
            wide[top + i, band] = scales[i] * row
        for group in range(band + 1, wide.shape[1]):
            for i in range(WIDTH):
                row = wide[top + i, group]
                for k in range(i):
                    row -= matrix[top + k, top + i] * wide[top + k, group]
                wide[top + i, group] = scales[i] * row
    return True


@compiled_helper
def solve(upper: RealArray, size: int, vector: RealArray) -> RealArray:
    """Return (U^T U)^-1 vector, for the U that `factor` has left. The vector is overwritten."""
    wide, rest, answer = as_lanes(upper), as_lanes(vector), zeros(len(vector))
    for i in range(size):
        answer[i] = known = vector[i] * (1 / upper[i, i])
        for group in range(i // WIDTH, len(rest)):
            rest[group] -= known * wide[i, group]
    for i in range(size - 1, -1, -1):
        answer[i] = known = answer[i] * (1 / upper[i, i])
        for k in range(i):
            answer[k] -= upper[k, i] * known
    return answer


@compiled_helper
def columns(matrix: RealArray, start: int, count: int) -> RealArray:
    """Return a copy of `count` columns from `start` on. Both numbers are whole."""
    result = zeros((len(matrix), count))
    source, target = as_lanes(matrix), as_lanes(result)
    for i in range(len(matrix)):
        for group in range(count // WIDTH):
            target[i, group] = source[i, start // WIDTH + group]
    return result


@compiled_helper
def put_columns(matrix: RealArray, start: int, part: RealArray, count: int) -> None:
    """Copy in the first `count` columns of `part`. Both numbers are whole."""
    source, target = as_lanes(part), as_lanes(matrix)
    for i in range(len(part)):
        for group in range(count // WIDTH):
            target[i, start // WIDTH + group] = source[i, group]


@compiled_helper
def invert(matrix: RealArray, size: int) -> tuple[RealArray, bool]:
    """Return the inverse, and whether the matrix is positive definite."""
    both = zeros((len(matrix), 2 * len(matrix)))
    put_columns(both, 0, matrix, len(matrix))
    for n in range(size):
        both[n, len(matrix) + n] = 1.0
    sound = factor(both, size)
    root = columns(both, len(matrix), len(matrix))
    return product(root, root), sound


@compiled_helper
def moved(matrix: RealArray, direction: RealArray, length: float) -> RealArray:
    """Return matrix + length direction."""
    result = zeros(matrix.shape)
    start, step, end = as_lanes(matrix), as_lanes(direction), as_lanes(result)
    for i in range(len(end)):
        for group in range(end.shape[1]):
            end[i, group] = start[i, group] + length * step[i, group]
    return result


@compiled_helper
def column_dots(left: RealArray, right: RealArray) -> RealArray:
    """Return the diagonal of left^T right."""
    dots = zeros(left.shape[1])
    total, first, second = as_lanes(dots), as_lanes(left), as_lanes(right)
    for i in range(len(left)):
        for group in range(len(total)):
            total[group] += first[i, group] * second[i, group]
    return dots


@compiled_helper
def combination(weights: RealArray, rows: RealArray) -> RealArray:
    """Return weights @ rows."""
    result = zeros(rows.shape[1])
    total, wide = as_lanes(result), as_lanes(rows)
    for i in range(len(weights)):
        for group in range(len(total)):
            total[group] += weights[i] * wide[i, group]
    return result


@compiled_helper
def dot(left: RealArray, right: RealArray) -> float:
    """Return the inner product of two real vectors."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total
