"""This compiled module learns an angular power spectrum by sparse Bayesian learning.

The method is that of Gerstoft, Mecklenbrauker, Xenaki and Nannuru, "Multisnapshot Sparse Bayesian
Learning for DOA" (2016), as https://github.com/gerstoft/SBL has it. The strides are ours. A complex
vector is held as its real parts over its imaginary parts, so that all the work is real.
"""

from collections.abc import Sequence

import numpy as np

from analysis._jit.decorators import compiled, compiled_helper
from analysis._jit.kernels.dense import (
    add_upper_product,
    column_dots,
    columns,
    factor,
    product,
    put_columns,
)
from analysis._jit.kernels.storage import as_lanes, whole, zeros
from analysis.numerics import ComplexArray, IntArray, RealArray

#: The ratios that a stride follows in full. Beyond them, the next round would differ too much.
FOLLOWED = (0.25, 2.0)


@compiled_helper
def _fill_model(matrix: RealArray, rows: RealArray, powers: RealArray) -> None:
    """Fill in C = I + sum_m p_m a_m a_m^H, as the upper triangle of [[Re, -Im], [Im, Re]]."""
    size = rows.shape[1]
    weighted, sums, half = zeros(rows.shape), zeros((size, size)), size // 2
    source, target = as_lanes(rows), as_lanes(weighted)
    for m in range(len(rows)):
        for group in range(source.shape[1]):
            target[m, group] = powers[m] * source[m, group]
    add_upper_product(sums, weighted, rows)
    for i in range(half):
        for j in range(i, half):
            real = sums[i, j] + sums[half + i, half + j] + (1.0 if i == j else 0.0)
            imaginary = sums[j, half + i] - sums[i, half + j]
            matrix[i, j] = matrix[half + i, half + j] = real
            matrix[i, half + j], matrix[j, half + i] = -imaginary, imaginary


@compiled
def _learn(
    atoms: ComplexArray, roots: ComplexArray, powers: RealArray, strides: IntArray, pruned: float
) -> None:
    """Run the rounds of `learn_spectrum` on `powers`, in place."""
    views, length, live = atoms.shape
    half, count = whole(length), roots.shape[2]
    size, width = 2 * half, whole(2 * count)
    rows, across = zeros((views, live, size)), zeros((views, size, whole(live)))
    data = zeros((views, size, width))
    for view in range(views):
        for n in range(length):
            for m in range(live):
                rows[view, m, n] = across[view, n, m] = atoms[view, n, m].real
                rows[view, m, half + n] = across[view, half + n, m] = atoms[view, n, m].imag
            for t in range(count):  # Each y and i y, for both parts of an inner product.
                y = roots[view, n, t]
                data[view, n, t] = data[view, half + n, count + t] = y.real
                data[view, half + n, t], data[view, n, count + t] = y.imag, -y.imag

    places, strengths = zeros(live), zeros(live)
    for m in range(live):
        places[m], strengths[m], powers[m] = m, powers[m], 0.0
    for stride in strides:
        for m in range(live - 1, -1, -1):
            if not strengths[m] > pruned:  # The last live atom takes its place.
                live -= 1
                places[m], strengths[m] = places[live], strengths[live]
                for view in range(views):
                    for n in range(size):
                        rows[view, m, n] = across[view, n, m] = rows[view, live, n]
        seen, expected = zeros(live), zeros(live)
        for view in range(views):
            both = zeros((size, size + width + whole(live)))
            _fill_model(both, rows[view, :live], strengths)
            put_columns(both, size, data[view], width)
            put_columns(both, size + width, across[view], whole(live))
            if not factor(both, size):
                continue
            whitened = columns(both, size + width, whole(live))
            matches = product(columns(both, size, width), whitened)
            found, lengths = column_dots(matches, matches), column_dots(whitened, whitened)
            for m in range(live):
                seen[m] += found[m]
                expected[m] += lengths[m]
        for m in range(live):
            ratio = seen[m] / expected[m] if expected[m] > 0 else 1.0
            strengths[m] *= ratio
            for _ in range(1, stride):
                strengths[m] *= min(max(ratio, FOLLOWED[0]), FOLLOWED[1])
    for m in range(live):
        powers[int(places[m])] = strengths[m]


def learn_spectrum(
    atoms: ComplexArray,
    roots: ComplexArray,
    start: RealArray,
    strides: Sequence[int],
    pruned: float = 0.0,
) -> RealArray:
    """Return powers p that raise the likelihood of  S ~ C = I + sum_m p_m a_m a_m^H  in each view.

    atoms: the a_m as each independent view sees them, (views, length, directions). A digital array
        has one view, and a hybrid one has its dwells.
    roots: (views, length, any), columns whose outer products sum to each view's S.
    strides: for each round, how often its factor is applied. Neighbouring directions trade power
        slowly and steadily, so a stride of 3 between two of 1 saves two rounds.
    pruned: a power that falls to this becomes zero, and costs no more time.
    The factor for p_m is a^H C^-1 S C^-1 a / a^H C^-1 a, which is 1 at a maximum.
    """
    powers = np.array(start, float)
    _learn(
        np.array(atoms, complex, order="C"),
        np.array(roots, complex, order="C"),
        powers,
        np.array(strides),
        pruned,
    )
    return powers
