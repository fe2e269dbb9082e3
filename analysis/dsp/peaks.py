"""Peaks of a periodogram, off the grid. Angles, delays and frequencies are all found this way."""

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray, power

NEWTON_STEPS = 12


def refine_peak(values: ComplexArray, positions: RealArray, start: float) -> float:
    """The maximum nearest `start` of  sum_r |sum_k values[r, k] exp(2 pi i x positions[k])|^2."""
    width = float(np.ptp(positions))
    if width == 0:
        return start
    slope = 2j * np.pi * (positions - positions.mean())
    derivatives = np.stack([np.ones_like(slope), slope, slope**2], axis=1)
    longest_step = 0.25 / width
    for _ in range(NEWTON_STEPS):
        level, first, second = (values @ (derivatives * np.exp(slope * start)[:, None])).T
        rise = np.vdot(level, first).real
        bend = np.vdot(level, second).real + np.vdot(first, first).real
        step = -rise / bend if bend < 0 else np.sign(rise) * longest_step
        start += float(min(max(step, -longest_step), longest_step))
        if abs(step) * width < 1e-4:  # The error is now about the square of this.
            break
    return start


def highest_peak(values: ComplexArray, oversampling: int = 4) -> float:
    """The x in [-0.5, 0.5) that maximizes the same sum, for positions 0, 1, 2..."""
    from scipy import fft

    length = values.shape[1]
    spectrum = power(fft.ifft(values, fft.next_fast_len(oversampling * length))).sum(axis=0)
    peak = refine_peak(values, np.arange(length), int(spectrum.argmax()) / len(spectrum))
    return (peak + 0.5) % 1 - 0.5


def circular_maxima(spectrum: RealArray) -> IntArray:
    """Indices of the local maxima of a periodic spectrum, highest first."""
    ring = np.concatenate([spectrum[-1:], spectrum, spectrum[:1]])
    (peaks,) = ((spectrum > ring[:-2]) & (spectrum >= ring[2:])).nonzero()
    return np.asarray(peaks[(-spectrum[peaks]).argsort()])


def lobes(spectrum: RealArray) -> tuple[RealArray, RealArray]:
    """The centre, in turns, and the sum of the five bins about each maximum, largest first."""
    near = circular_maxima(spectrum)[:, None] + np.arange(-2, 3)
    weights = spectrum[near % len(spectrum)]
    totals = weights.sum(axis=1)
    order = (-totals).argsort()
    return (weights * near).sum(axis=1)[order] / totals[order] / len(spectrum), totals[order]
