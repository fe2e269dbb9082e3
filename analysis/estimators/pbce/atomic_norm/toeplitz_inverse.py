"""This compiled module gives a_m^H T^-1 a_n for all m and n in O(N^2), where T is Toeplitz.

The Christoffel-Darboux formula gives them all from x = T^-1 e_0. With p_m the beam of x at
theta_m = 2 pi m / M, taken about N/2, and divided by the root of x_0,

    a_m^T T^-1 a_n = Im(p_n conj(p_m)) / sin((theta_m - theta_n) / 2),

for the a_m made real. On the diagonal it is the limit of that.
"""

from analysis._jit.decorators import compiled_helper
from analysis._jit.kernels.lanes import conj, real, spread, sqrt, squared
from analysis._jit.kernels.line import beams_of
from analysis._jit.kernels.storage import (
    LanesArray,
    as_lanes,
    zero_complex_lanes,
    zero_lanes,
    zeros,
)
from analysis.estimators.pbce.atomic_norm.cone import Basis
from analysis.numerics import RealArray


@compiled_helper
def _levinson(filter_: LanesArray, lags: RealArray, shift: LanesArray) -> None:
    """Fill in x over the root of x_0, for the matrix of those lags plus `shift` times I."""
    filter_[0], error = 1.0, lags[0] + shift
    for order in range(1, len(filter_)):
        leak = spread(0j)
        for k in range(order):
            leak -= complex(lags[2 * (order - k)], lags[2 * (order - k) + 1]) * filter_[k]
        reflection = leak / error
        for k in range(order // 2 + 1):
            low, high = filter_[k], filter_[order - k]
            filter_[k] = low + reflection * conj(high)
            filter_[order - k] = high + reflection * conj(low)
        error *= 1 - squared(reflection)
    scale = 1 / sqrt(error)
    for k in range(len(filter_)):
        filter_[k] *= scale


@compiled_helper
def inverse_beams(
    basis: Basis, lags: RealArray, shifts: RealArray
) -> tuple[LanesArray, LanesArray]:
    """Return the p_m and the diagonal, both (M, groups), for T = Q + shift I in each lane."""
    each = as_lanes(shifts)
    filters = zero_complex_lanes((len(each), basis.elements))
    for group in range(len(each)):
        _levinson(filters[group], lags, each[group])
    ones, slopes = zeros(basis.elements), zeros(basis.elements)
    for k in range(basis.elements):
        ones[k], slopes[k] = 1.0, basis.elements - 2 * k
    beams, sloped = beams_of(basis.columns, filters, ones), beams_of(basis.columns, filters, slopes)
    diagonal = zero_lanes(beams.shape)
    for m in range(basis.size):
        for group in range(len(each)):
            diagonal[m, group] = real(conj(beams[m, group]) * sloped[m, group])
            beams[m, group] *= basis.half_phasors[m]
    return beams, diagonal
