"""a_m^H T^-1 a_n for all m and n in O(N^2), where T is Toeplitz. Compiled.

The Christoffel-Darboux formula gives them all from x = T^-1 e_0. With p_m the beam of x at
theta_m = 2 pi m / M, taken about N/2,

    a_m^T T^-1 a_n = Im(p_n conj(p_m)) / (x_0 sin((theta_m - theta_n) / 2)),

for the a_m made real. On the diagonal it is the limit of that.
"""

import numpy as np

from analysis.arrays import ComplexArray, RealArray
from analysis.atomic_norm.cone import Basis
from analysis.compiled import inner, product


@inner
def _levinson(lags: RealArray, shift: float) -> tuple[ComplexArray, float]:
    """x / x_0 and 1 / x_0, for the Toeplitz matrix of those lags plus `shift` times I."""
    column = lags.view(np.complex128)
    filter_, error = np.zeros(len(column), np.complex128), lags[0] + shift
    filter_[0] = 1
    for order in range(1, len(column)):
        leak = 0j
        for k in range(order):
            leak += column[order - k] * filter_[k]
        reflection = complex(-leak.real / error, -leak.imag / error)
        for k in range(order // 2 + 1):
            low, high = filter_[k], filter_[order - k]
            filter_[k] = low + reflection * high.conjugate()
            filter_[order - k] = high + reflection * low.conjugate()
        error *= 1 - reflection.real**2 - reflection.imag**2
    return filter_, error


@inner
def inverse_beams(basis: Basis, lags: RealArray, shift: float) -> RealArray:
    """(M, M), for T = Q + shift I."""
    filter_, error = _levinson(lags, shift)
    elements, size = basis.columns.shape
    # The four real sequences of x and of its derivative, each folded as the a_m are.
    folded = np.empty((4, elements))
    for k in range(elements):
        own, other = filter_[k], filter_[elements - 1 - k]
        slope, back = k - elements / 2, elements / 2 - 1 - k
        value = (own * (1 - 1j) + other * (1 + 1j)) / 2
        change = (own * slope * (1 + 1j) + other * back * (1j - 1)) / 2
        folded[0, k], folded[1, k] = value.real, value.imag
        folded[2, k], folded[3, k] = change.real, change.imag
    beams = product(folded, basis.columns)
    real, imaginary = np.empty(size), np.empty(size)
    for m in range(size):
        beam = complex(beams[0, m], beams[1, m]) * basis.half_turns[m]
        real[m], imaginary[m] = beam.real, beam.imag
    kernel = np.empty((size, size))
    for m in range(size):
        cosecants = basis.cosecants[size - 1 - m :]
        left, right = real[m] / error, imaginary[m] / error
        for n in range(size):
            kernel[m, n] = (left * imaginary[n] - right * real[n]) * cosecants[n]
        kernel[m, m] = 2 * (beams[2, m] * beams[1, m] - beams[3, m] * beams[0, m]) / error
    return kernel
