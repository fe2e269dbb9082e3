"""This module maps bits to QPSK up to 256-QAM (TS 38.211, 5.1), and noisy symbols back.

Received symbols are equalized and unbiased, and SINRs are linear. A symbol that is not a number,
or whose SINR is not, says nothing.
"""

from functools import cache

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray

#: SINRs and coordinates are clipped here, far past any real value, so that soft bits stay finite.
_HIGHEST_SINR, _FARTHEST = 1e15, 1e9


def _unit(bits_per_symbol: int) -> float:
    """Return half the distance between neighbouring points."""
    return float(np.sqrt(1.5 / (2**bits_per_symbol - 1)))


@cache
def constellation(bits_per_symbol: int) -> ComplexArray:
    """Return the points of unit mean power, indexed by their bits with the first one highest."""
    labels = np.arange(2**bits_per_symbol)
    axes = np.zeros((2, len(labels)))
    for depth in range(bits_per_symbol // 2):
        bits = np.stack([labels >> (2 * depth + 1), labels >> (2 * depth)]) & 1
        axes = (1 - 2 * bits) * (2**depth - axes)
    points: ComplexArray = (axes[0] + 1j * axes[1]) * _unit(bits_per_symbol)
    points.setflags(write=False)
    return points


def modulate(bits: IntArray, bits_per_symbol: int) -> ComplexArray:
    """Return the (n,) symbols that carry (n * bits_per_symbol,) bits (TS 38.211, 5.1)."""
    labels = bits.reshape(-1, bits_per_symbol) @ (1 << np.arange(bits_per_symbol)[::-1])
    points: ComplexArray = constellation(bits_per_symbol)[labels]
    return points


def _axes(symbols: ComplexArray, sinrs: RealArray, unit: float) -> tuple[RealArray, RealArray]:
    """Return (2, ...) coordinates on which the points are odd integers, and SINRs to match."""
    usable = np.isfinite(symbols) & (np.asarray(sinrs) > 0)
    axes = np.where(usable, np.stack([np.real(symbols), np.imag(symbols)]), 0.0)
    weights = np.where(usable, np.minimum(sinrs, _HIGHEST_SINR), 0.0)
    return np.clip(axes, -_FARTHEST, _FARTHEST) / unit, weights * unit**2


def soft_bits(symbols: ComplexArray, sinrs: RealArray, bits_per_symbol: int) -> RealArray:
    """Return the (n * bits_per_symbol,) log-likelihood ratios of (n,) symbols y.

    Each is the textbook max-log ratio, SINR (min |y - x1|^2 - min |y - x0|^2), over the points x1
    and x0 that have a one and a zero in that bit. So it is positive for a zero.
    """
    axes, weights = _axes(symbols, sinrs, _unit(bits_per_symbol))
    ratios = np.empty((bits_per_symbol // 2, 2, len(weights)))
    for depth in range(bits_per_symbol // 2):
        # Each bit is the sign of the axis, once that is folded at the previous bit's boundary.
        levels, distance = 2 ** (bits_per_symbol // 2 - depth - 1), np.abs(axes)
        passed = np.minimum(np.floor(distance / 2), levels - 1) if levels > 1 else 0
        ratios[depth] = np.copysign((distance - passed) * (passed + 1), axes) * (4 * weights)
        axes = levels - distance
    return ratios.reshape(bits_per_symbol, -1).T.ravel()


def soft_symbols(
    symbols: ComplexArray, sinrs: RealArray, bits_per_symbol: int
) -> tuple[ComplexArray, RealArray]:
    """Return the posterior mean and variance of each sent symbol, in the shape of `symbols`.

    By Bayes' rule, the posterior of a point x given y is proportional to exp(-SINR |y - x|^2).
    """
    unit, top = _unit(bits_per_symbol), 2 ** (bits_per_symbol // 2) - 1
    axes, weights = _axes(symbols, sinrs, unit)
    if top == 1:
        mean, square = np.tanh(2 * weights * axes), np.ones_like(axes)
    else:
        nearest = np.clip(2 * np.floor(axes / 2) + 1, -top, top)
        total, mean, square = (np.zeros_like(axes) for _ in range(3))
        beyond = 2 * axes - nearest
        for level in range(-top, top + 1, 2):
            # The floor keeps the exponential off its slow path for tiny results.
            likelihood = np.exp(np.clip(weights * (level - nearest) * (beyond - level), -60, 0))
            total += likelihood
            mean += level * likelihood
            square += level**2 * likelihood
        mean, square = mean / total, square / total
    return unit * (mean[0] + 1j * mean[1]), unit**2 * np.maximum(square - mean**2, 0).sum(axis=0)
