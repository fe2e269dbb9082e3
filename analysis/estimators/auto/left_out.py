"""This compiled module does `auto-pooled`'s work in every block, eight blocks at a time.

A Hermitian matrix is *packed* as the sum of its real and imaginary parts, which holds all of it and
keeps inner products. The packed matrices of a frame are the columns of an (N * N, blocks) array.
"""

import numpy as np

from analysis._jit.decorators import compiled, compiled_helper
from analysis._jit.kernels.batched import factor_each, invert_each, solve_each, zero_matrices
from analysis._jit.kernels.lanes import WIDTH, conj, imag, pair, positive, real, spread, squared
from analysis._jit.kernels.storage import (
    LanesArray,
    as_complex_lanes,
    as_lanes,
    whole,
    zero_complex_lanes,
    zero_lanes,
)
from analysis.numerics import ComplexArray, RealArray

#: The share of the trace that is added to the diagonal: a few times the rounding of a double.
ROUNDING = 1e-15
#: If that is too little, it is raised by this factor, at most so often, which spans any real power.
GROWTH, MAX_TRIES = 100, 20
#: The Sherman-Morrison denominator is positive but for rounding, and is held above this.
LEAST_DENOMINATOR = 1e-9


def in_lanes(snapshots: ComplexArray) -> RealArray:
    """Return (blocks, N, T) snapshots as the floats that are read here as (groups, T, N) lanes."""
    blocks, elements, count = snapshots.shape
    filled = np.zeros((whole(blocks), elements, count), dtype=complex)
    filled[:blocks] = snapshots
    parts = filled.view(float).reshape(-1, WIDTH, elements, count, 2)
    return np.ascontiguousarray(parts.transpose(0, 3, 2, 4, 1)).reshape(len(parts), count, -1)


@compiled_helper
def _factor(lower: LanesArray, packed: LanesArray, group: int) -> None:
    """Fill `lower` with the Cholesky factors of the noise plus one group's packed matrices.

    Where rounding has outgrown the noise, more noise is added.
    """
    size, rounding = len(lower), spread(0.0)
    for i in range(size):
        rounding += ROUNDING * packed[i * size + i, group]
    for _ in range(MAX_TRIES):
        for i in range(size):
            for j in range(i + 1):
                below, above = packed[i * size + j, group], packed[j * size + i, group]
                lower[i, j] = 0.5 * pair(below + above, below - above)
            lower[i, i] += 1 + rounding
        if factor_each(lower):
            return
        rounding = GROWTH * positive(rounding) + 1


@compiled_helper
def _add_outer_products(
    packed: LanesArray, group: int, vectors: LanesArray, weights: LanesArray
) -> None:
    """Add each of the (T, N) vectors' w v v^H."""
    count, size = vectors.shape
    row = zero_lanes(size)
    for i in range(size):
        for t in range(count):
            one = weights[t] * vectors[t, i]
            with_real, with_imaginary = real(one) + imag(one), imag(one) - real(one)
            for j in range(size):
                row[j] += with_real * real(vectors[t, j]) + with_imaginary * imag(vectors[t, j])
        for j in range(size):
            packed[i * size + j, group] += row[j]
            row[j] = 0.0


@compiled_helper
def _inner_product(left: LanesArray, right: LanesArray) -> LanesArray:
    total = spread(0j)
    for n in range(len(left)):
        total += conj(left[n]) * right[n]
    return total


@compiled
def clean(
    interference: RealArray, snapshots: RealArray, cleaned: RealArray, moments: RealArray
) -> None:
    """Pass each block's snapshots through the Wiener filter of its packed interference.

    It fills in `cleaned`, and adds their mean outer product to `moments`.
    """
    given, result = as_complex_lanes(snapshots), as_complex_lanes(cleaned)
    groups, count, size = given.shape
    lower, shares = zero_matrices(1, size)[0], zero_lanes(count)
    for group in range(groups):
        _factor(lower, as_lanes(interference), group)
        for t in range(count):
            solve_each(lower, given[group, t], result[group, t])
            shares[t] = 1 / count
            for n in range(size):
                result[group, t, n] = given[group, t, n] - result[group, t, n]
        _add_outer_products(as_lanes(moments), group, result[group], shares)


@compiled
def predict(
    interference: RealArray,
    snapshots: RealArray,
    cleaned: RealArray,
    own_weights: RealArray,
    sums: RealArray,
    own_parts: RealArray,
) -> None:
    """Predict each snapshot y from its block's covariance, without y's own cleaned term in it.

    With Q the inverse of that, by the Sherman-Morrison formula, and z = Q y:
    sums: gets the packed sums over t of z z^H, and beside them those of Q, (N * N, 2 blocks).
    own_parts: gets what each snapshot's own term adds to their inner products with the block's
        moment, (2 blocks).
    """
    given, own = as_complex_lanes(snapshots), as_complex_lanes(cleaned)
    groups, count, size = given.shape
    lower, total, parts = zero_matrices(1, size)[0], as_lanes(sums), as_lanes(own_parts)
    own_solved, solved = zero_complex_lanes((count, size)), zero_complex_lanes((count, size))
    downdates, ones = zero_lanes(count), zero_lanes(count)
    for group in range(groups):
        _factor(lower, as_lanes(interference), group)
        weight = as_lanes(own_weights)[group] / count
        for t in range(count):
            solve_each(lower, own[group, t], own_solved[t])
            solve_each(lower, given[group, t], solved[t])
            leverage = real(_inner_product(own[group, t], own_solved[t]))
            denominator = positive(1 - weight * leverage - LEAST_DENOMINATOR) + LEAST_DENOMINATOR
            downdates[t], ones[t] = weight / denominator, 1.0
            correction = downdates[t] * _inner_product(own_solved[t], given[group, t])
            for n in range(size):
                solved[t, n] += correction * own_solved[t, n]
            parts[group] += squared(_inner_product(own[group, t], solved[t])) / count
            parts[groups + group] += (leverage + downdates[t] * leverage * leverage) / count
        invert_each(lower)
        for i in range(size):
            for j in range(i + 1):
                entry = count * lower[i, j]
                total[i * size + j, groups + group] = real(entry) + imag(entry)
                total[j * size + i, groups + group] = real(entry) - imag(entry)
        _add_outer_products(total, group, solved, ones)
        _add_outer_products(total, groups + group, own_solved, downdates)
