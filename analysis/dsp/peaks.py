"""This module finds a periodogram's peaks off the grid, for angles, delays and frequencies."""

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray, power

#: Newton's method converges in a few steps. The rest allow for a start on a peak's flank.
NEWTON_STEPS = 12
#: A step spans at most this share of the way from a peak to its first null, to stay on that peak.
MAX_STEP_LOBES = 0.25
#: The search ends at a step this short, since the error is then about its square.
CONVERGED_LOBES = 1e-4


def refine_peak(values: ComplexArray, positions: RealArray, start: float) -> float:
    """Return the x nearest `start` at which a periodogram has a maximum, by Newton's method.

        P(x) = sum_r |sum_k values[r, k] exp(2 pi i x positions[k])|^2

    x is in cycles for each unit of the positions.
    """
    width = float(np.ptp(positions))
    if width == 0:
        return start
    slope = 2j * np.pi * (positions - positions.mean())
    derivatives = np.stack([np.ones_like(slope), slope, slope**2], axis=1)
    longest_step = MAX_STEP_LOBES / width
    for _ in range(NEWTON_STEPS):
        level, first, second = (values @ (derivatives * np.exp(slope * start)[:, None])).T
        gradient = np.vdot(level, first).real
        curvature = np.vdot(level, second).real + np.vdot(first, first).real
        step = -gradient / curvature if curvature < 0 else np.sign(gradient) * longest_step
        start += float(min(max(step, -longest_step), longest_step))
        if abs(step) * width < CONVERGED_LOBES:
            break
    return start


def highest_peak(values: ComplexArray, oversampling: int = 4) -> float:
    """Return the x in [-0.5, 0.5) that maximizes `refine_peak`'s P for positions 0, 1, 2..."""
    from scipy import fft

    length = values.shape[1]
    spectrum = power(fft.ifft(values, fft.next_fast_len(oversampling * length))).sum(axis=0)
    peak = refine_peak(values, np.arange(length), int(spectrum.argmax()) / len(spectrum))
    return (peak + 0.5) % 1 - 0.5


def circular_maxima(spectrum: RealArray) -> IntArray:
    """Return the indices of a periodic spectrum's local maxima, highest first."""
    ring = np.concatenate([spectrum[-1:], spectrum, spectrum[:1]])
    (peaks,) = ((spectrum > ring[:-2]) & (spectrum >= ring[2:])).nonzero()
    return np.asarray(peaks[(-spectrum[peaks]).argsort()])


def lobes(spectrum: RealArray) -> tuple[RealArray, RealArray]:
    """Return the centroid and the sum of the five bins about each maximum, largest sum first.

    A centroid is in cycles, of which the whole spectrum spans one.
    """
    near = circular_maxima(spectrum)[:, None] + np.arange(-2, 3)
    weights = spectrum[near % len(spectrum)]
    totals = weights.sum(axis=1)
    order = (-totals).argsort()
    return (weights * near).sum(axis=1)[order] / totals[order] / len(spectrum), totals[order]
