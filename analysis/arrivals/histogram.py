"""A histogram pools the angles that one estimator found in all the frames of a capture."""

import numpy as np

from analysis.array.grid import wrap
from analysis.dsp.peaks import circular_maxima
from analysis.numerics import RealArray

#: The bins are so much narrower than the smoothing that they do not move a peak.
BINS_PER_BEAMWIDTH = 64
#: The rms width of the smoothing. It joins one source's scattered estimates, and keeps sources a
#: beamwidth apart distinct.
SMOOTHING_BEAMWIDTHS = 0.2
#: Maxima below this share of the highest are the FFT's rounding error.
ROUNDING_FLOOR = 1e-9


class AngleHistogram:
    """An AngleHistogram counts phase shifts, weighted by the power that came from each."""

    def __init__(self, elements: int) -> None:
        self._weights = np.zeros(BINS_PER_BEAMWIDTH * elements)
        self._estimates = self._angles = 0

    def add(self, phase_shifts: RealArray, powers: RealArray) -> None:
        """Add one estimate's phase shifts, in cycles per element, and their powers.

        Each power is shared by two bins, so that its place between them is kept.
        """
        bins = len(self._weights)
        below, beyond = np.divmod(phase_shifts * bins, 1)
        np.add.at(self._weights, below.astype(int) % bins, powers * (1 - beyond))
        np.add.at(self._weights, (below.astype(int) + 1) % bins, powers * beyond)
        self._estimates += 1
        self._angles += len(phase_shifts)

    def peaks(self) -> RealArray:
        """Return the phase shifts at the smoothed histogram's peaks, strongest first.

        There are no more than an estimate finds in the mean. A parabola places each between bins.
        """
        bins = len(self._weights)
        width = 2 * np.pi * SMOOTHING_BEAMWIDTHS * BINS_PER_BEAMWIDTH
        kernel = np.exp(-((width * np.fft.rfftfreq(bins)) ** 2) / 2)
        density = np.fft.irfft(np.fft.rfft(self._weights) * kernel, bins)
        peaks = circular_maxima(density)[: round(self._angles / max(self._estimates, 1))]
        peaks = peaks[density[peaks] > ROUNDING_FLOOR * density.max()]
        before, at, after = (density[(peaks + step) % bins] for step in (-1, 0, 1))
        return wrap((peaks + (before - after) / 2 / (before - 2 * at + after)) / bins)
