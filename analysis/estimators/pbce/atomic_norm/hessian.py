"""This compiled module builds the Hessian of a Newton step in p, in its upper triangle.

The cone gives (a_m^T Q^-1 a_n) (a_m^T Z a_n). Snapshot t, with the beams b_m, adds

    2 mu_t Re(conj(b_m) b_n a_m^H (Q + mu_t/gamma I)^-1 a_n).
"""

import numpy as np

from analysis._jit.decorators import compiled_helper
from analysis._jit.kernels.dense import add_upper_product, columns, factor, product
from analysis._jit.kernels.lanes import WIDTH, lane
from analysis._jit.kernels.storage import LanesArray, as_lanes, whole, zeros
from analysis.estimators.pbce.atomic_norm.cone import Basis
from analysis.estimators.pbce.atomic_norm.saddle import Problem, Saddle
from analysis.estimators.pbce.atomic_norm.toeplitz_inverse import inverse_beams
from analysis.numerics import RealArray


@compiled_helper
def _add_exactly(
    hessian: RealArray, problem: Problem, basis: Basis, saddle: Saddle, t: int, weight: float
) -> None:
    """Add one snapshot's part in O(N^3), with each complex number as a real 2 by 2 block."""
    rows, gains = whole(2 * basis.elements), problem.gains
    both = zeros((rows, rows + len(hessian)))
    for i in range(basis.elements):
        for j in range(i, basis.elements):
            scale, k = gains[i] * gains[j], 2 * (j - i)
            entry = scale * saddle.lags[k] + (weight / problem.gamma if i == j else 0.0)
            both[2 * i, 2 * j] = both[2 * i + 1, 2 * j + 1] = entry
            both[2 * i, 2 * j + 1] = scale * saddle.lags[k + 1]
            both[2 * i + 1, 2 * j] = -scale * saddle.lags[k + 1]
    for m in range(basis.size):
        beam = np.sqrt(2 * weight) * lane(saddle.beams[m, t // WIDTH], t % WIDTH)
        for n in range(basis.elements):
            entry = beam * basis.atoms[n, m]
            both[2 * n, rows + m] = gains[n] * entry.real
            both[2 * n + 1, rows + m] = gains[n] * entry.imag
    factor(both, 2 * basis.elements)
    roots = columns(both, rows, len(hessian))
    add_upper_product(hessian, roots, roots)


@compiled_helper
def _add_from_kernels(
    hessian: RealArray,
    basis: Basis,
    beams: LanesArray,
    kernels: LanesArray,
    weights: RealArray,
    count: int,
) -> None:
    """Add the snapshots' parts in O(N^2) each, not yet divided by the sines.

    2 Re(conj(b_m) b_n) Im(conj(p_m) p_n) is the sum of Im(conj(u_m) u_n) for u = b p and conj(b) p.
    """
    left, right = zeros((4 * count, len(hessian))), zeros((4 * count, len(hessian)))
    for t in range(count):
        for m in range(basis.size):
            beam = lane(beams[m, t // WIDTH], t % WIDTH)
            kernel = lane(kernels[m, t // WIDTH], t % WIDTH)
            for row, u in ((4 * t, beam * kernel), (4 * t + 2, beam.conjugate() * kernel)):
                left[row, m], left[row + 1, m] = weights[t] * u.real, -weights[t] * u.imag
                right[row, m], right[row + 1, m] = u.imag, u.real
    add_upper_product(hessian, left, right)


@compiled_helper
def newton_matrix(
    problem: Problem, basis: Basis, saddle: Saddle, dual: RealArray, weights: RealArray
) -> RealArray:
    """Return the padded (M, M) Hessian in p, for the multiplier Z in `dual` and mu in `weights`."""
    quick = problem.snapshot_count if problem.even else 0
    shifts = zeros(whole(quick + 1))  # The lane after the snapshots' is that of Q itself.
    for t in range(quick):
        shifts[t] = weights[t] / problem.gamma
    kernels, diagonals = inverse_beams(basis, saddle.lags, shifts)

    size = len(saddle.polynomial)
    hessian, diagonal, cone = zeros((size, size)), zeros(size), zeros((2, size))
    add_upper_product(hessian, product(dual, basis.columns), basis.columns)
    for m in range(basis.size):
        kernel = lane(kernels[m, quick // WIDTH], quick % WIDTH)
        cone[0, m], cone[1, m] = kernel.real, kernel.imag
        diagonal[m] = hessian[m, m] * lane(diagonals[m, quick // WIDTH], quick % WIDTH)
        for t in range(quick):
            beam = lane(saddle.beams[m, t // WIDTH], t % WIDTH)
            strength = 2 * weights[t] * (beam.real * beam.real + beam.imag * beam.imag)
            diagonal[m] += strength * lane(diagonals[m, t // WIDTH], t % WIDTH)

    wide, parts, cosecants = as_lanes(hessian), as_lanes(cone), as_lanes(basis.cosecants)
    for m in range(basis.size):
        for group in range(m // WIDTH, wide.shape[1]):
            wide[m, group] *= cone[0, m] * parts[1, group] - cone[1, m] * parts[0, group]
    _add_from_kernels(hessian, basis, saddle.beams, kernels, weights, quick)
    for m in range(basis.size):
        for group in range(m // WIDTH, wide.shape[1]):
            wide[m, group] *= cosecants[m, group]
        hessian[m, m] = diagonal[m]
    for t in range(quick, problem.snapshot_count):
        _add_exactly(hessian, problem, basis, saddle, t, weights[t])
    return hessian
