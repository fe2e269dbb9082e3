"""This module finds how far apart a filtered or oversampled recording's samples are independent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.dsp.noise import ROUNDING_FLOOR
from analysis.numerics import ComplexArray, RealArray, power, sample_covariance

#: Samples that correlate less than this share under 4% of their power.
INDEPENDENT = 0.2
#: Lags are searched up to this, which bounds the time and allows spacings of up to half as many.
MAX_LAG = 2048
#: With fewer lags than this, the near ones cannot be compared with the far ones.
MIN_LAGS = 8
#: White noise seldom correlates by more than so many standard deviations, each 1 / sqrt(samples).
CHANCE_SIGMAS = 3


@dataclass(frozen=True)
class Independence:
    """Independence says how many samples apart a recording's snapshots must be taken.

    spacing: in samples, at which every source and the noise are independent.
    noise_spacing: the same for the noise alone.
    correlation: of neighbouring samples, in the component that needs `spacing`.
    """

    spacing: int = 1
    noise_spacing: int = 1
    correlation: float = 0.0


def _correlations(segments: Sequence[ComplexArray], lags: int) -> RealArray:
    """Return the magnitude of each principal component's normalized autocorrelation.

    The shape is (components, lags), with the weakest component first.
    """
    from scipy import fft

    length, total = segments[0].shape[1], np.zeros((len(segments[0]), lags), dtype=complex)
    for segment in segments:
        samples = segment.astype(complex)
        components = np.linalg.eigh(sample_covariance(samples))[1].conj().T @ samples
        total += fft.ifft(power(fft.fft(components, fft.next_fast_len(length + lags))))[:, :lags]
    sizes = np.abs(total) / (length - np.arange(lags))
    present = sizes[sizes[:, 0] > ROUNDING_FLOOR * sizes[:, 0].max()]
    return np.asarray(present / present[:, :1])


def measure_independence(segments: Sequence[ComplexArray]) -> Independence:
    """Return the least spacings at which a recording's autocorrelation has died away.

    segments: equally long stretches of the recording, each (elements, samples).

    The principal components are judged one by one, so that a strong source cannot hide filtered
    noise, nor white noise a narrow source. A tone stays correlated at every lag, and no spacing
    helps; so only the correlation above that of the longest lags counts.
    """
    length = segments[0].shape[1]
    lags = min(length // 2, MAX_LAG)
    if lags < MIN_LAGS:
        return Independence()
    sizes = _correlations(segments, lags)
    excess = sizes - np.median(sizes[:, lags // 2 :], axis=1, keepdims=True)
    # The first multiples too, lest a spacing fall into a null between two lobes.
    tried = np.arange(1, lags // 2)
    worst = np.max([excess[:, (n * tried).clip(max=lags - 1)] for n in (1, 2, 3)], axis=0)
    # White noise shows some correlation by chance, and more in a short recording.
    clear = worst < max(INDEPENDENT, CHANCE_SIGMAS / np.sqrt(length * len(segments)))

    def first(holds: RealArray) -> int:
        return int(tried[holds.argmax()] if holds.any() else tried[-1])

    slowest = int(np.argmax([first(row) for row in clear]))
    return Independence(first(clear.all(axis=0)), first(clear[0]), float(sizes[slowest, 1]))
