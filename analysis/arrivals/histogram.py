"""The arrivals of a whole capture, from the angles of its many estimates."""

import numpy as np

from analysis.array.geometry import wrap
from analysis.dsp.peaks import circular_maxima
from analysis.numerics import RealArray

BINS_PER_BEAMWIDTH = 64
SMOOTHING_BEAMWIDTHS = 0.2


class AngleHistogram:
    """Phase shifts, weighted by the power that came from each."""

    def __init__(self, elements: int) -> None:
        self._weights = np.zeros(BINS_PER_BEAMWIDTH * elements)
        self._estimates = self._angles = 0

    def add(self, phase_shifts: RealArray, powers: RealArray) -> None:
        """Add one estimate. Each weight is shared by two bins, so that its place is kept."""
        bins = len(self._weights)
        below, beyond = np.divmod(phase_shifts * bins, 1)
        np.add.at(self._weights, below.astype(int) % bins, powers * (1 - beyond))
        np.add.at(self._weights, (below.astype(int) + 1) % bins, powers * beyond)
        self._estimates += 1
        self._angles += len(phase_shifts)

    def peaks(self) -> RealArray:
        """Strongest first, and no more than an estimate finds in the mean."""
        bins = len(self._weights)
        width = 2 * np.pi * SMOOTHING_BEAMWIDTHS * BINS_PER_BEAMWIDTH
        kernel = np.exp(-0.5 * (width * np.fft.rfftfreq(bins)) ** 2)
        density = np.fft.irfft(np.fft.rfft(self._weights) * kernel, bins)
        peaks = circular_maxima(density)[: round(self._angles / max(self._estimates, 1))]
        peaks = peaks[density[peaks] > 1e-9 * density.max()]
        before, at, after = (density[(peaks + step) % bins] for step in (-1, 0, 1))
        return wrap((peaks + 0.5 * (before - after) / (before - 2 * at + after)) / bins)
