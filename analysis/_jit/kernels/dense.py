"""One real matrix at a time, with the lanes along its rows. Compiled.

Matrices are padded with zeros to `whole` lengths. Of a symmetric one that is to be factored, only
the upper triangle is read.
"""

import numpy as np

from analysis._jit.decorators import inner
from analysis._jit.kernels.lanes import WIDTH, lane, spread
from analysis._jit.kernels.storage import LanesArray, as_lanes, zeros
from analysis.numerics import RealArray


@inner
def _add_band(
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


@inner
def _add_product(total: RealArray, left: RealArray, right: RealArray, skew: int) -> None:
    """skew: 1 leaves out the blocks below the diagonal, and 0 none."""
    sums, wide = as_lanes(total), as_lanes(right)
    for band in range(len(total) // WIDTH):
        _add_band(sums, band * WIDTH, band * skew, left, wide, len(left), 1.0)


@inner
def product(left: RealArray, right: RealArray) -> RealArray:
    """left^T right. The number of their rows need not be whole."""
    total = zeros((left.shape[1], right.shape[1]))
    _add_product(total, left, right, 0)
    return total


@inner
def add_upper_product(total: RealArray, left: RealArray, right: RealArray) -> None:
    """Add left^T right, in the upper triangle and a little below it."""
    _add_product(total, left, right, 1)


@inner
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


@inner
def solve(upper: RealArray, size: int, vector: RealArray) -> RealArray:
    """(U^T U)^-1 vector, for the U that `factor` has left. The vector is used up."""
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


@inner
def columns(matrix: RealArray, start: int, count: int) -> RealArray:
    """A copy of those columns. Both numbers are whole."""
    result = zeros((len(matrix), count))
    source, target = as_lanes(matrix), as_lanes(result)
    for i in range(len(matrix)):
        for group in range(count // WIDTH):
            target[i, group] = source[i, start // WIDTH + group]
    return result


@inner
def put_columns(matrix: RealArray, start: int, part: RealArray, count: int) -> None:
    """Copy in the first `count` columns of `part`. Both numbers are whole."""
    source, target = as_lanes(part), as_lanes(matrix)
    for i in range(len(part)):
        for group in range(count // WIDTH):
            target[i, start // WIDTH + group] = source[i, group]


@inner
def invert(matrix: RealArray, size: int) -> tuple[RealArray, bool]:
    """The inverse, and whether the matrix is positive definite."""
    both = zeros((len(matrix), 2 * len(matrix)))
    put_columns(both, 0, matrix, len(matrix))
    for n in range(size):
        both[n, len(matrix) + n] = 1.0
    sound = factor(both, size)
    root = columns(both, len(matrix), len(matrix))
    return product(root, root), sound


@inner
def moved(matrix: RealArray, direction: RealArray, length: float) -> RealArray:
    result = zeros(matrix.shape)
    start, step, end = as_lanes(matrix), as_lanes(direction), as_lanes(result)
    for i in range(len(end)):
        for group in range(end.shape[1]):
            end[i, group] = start[i, group] + length * step[i, group]
    return result


@inner
def column_dots(left: RealArray, right: RealArray) -> RealArray:
    """The diagonal of left^T right."""
    dots = zeros(left.shape[1])
    total, first, second = as_lanes(dots), as_lanes(left), as_lanes(right)
    for i in range(len(left)):
        for group in range(len(total)):
            total[group] += first[i, group] * second[i, group]
    return dots


@inner
def combination(weights: RealArray, rows: RealArray) -> RealArray:
    """weights @ rows."""
    result = zeros(rows.shape[1])
    total, wide = as_lanes(result), as_lanes(rows)
    for i in range(len(weights)):
        for group in range(len(total)):
            total[group] += weights[i] * wide[i, group]
    return result


@inner
def dot(left: RealArray, right: RealArray) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total
