"""The delays between channels that all hear one wideband signal, which need not be known."""

import numpy as np

from analysis.arrays import ComplexArray, IntArray, RealArray, power, sample_covariance
from analysis.peaks import refine_peak
from calibration import rank_one

MAX_DELAY_SAMPLES = 128
ROUNDS = 3
# Noise alone passes this once in about 10^4 searches over the lags.
CORRELATION_THRESHOLD = 16.0


def whole_delays(samples: ComplexArray) -> IntArray:
    """Delays to the nearest sample, about their median; 0 for a channel that shows none."""
    length = samples.shape[1]
    spectra = np.fft.fft(samples / np.linalg.norm(samples, axis=1, keepdims=True))
    reach = min(MAX_DELAY_SAMPLES, length // 4)
    lags = np.arange(-reach, reach + 1)

    def correlations(anchor: int) -> RealArray:
        strength: RealArray = length * power(np.fft.ifft(spectra * spectra[anchor].conj())[:, lags])
        strength[anchor] = np.where(lags == 0, CORRELATION_THRESHOLD, 0.0)
        return strength

    # Any one channel may be dead, so try a few as the anchor.
    anchors = np.unique(np.linspace(0, len(samples) - 1, 4).round().astype(int))
    best = max(map(correlations, anchors), key=lambda strength: strength.max(axis=1).sum())
    seen = best.max(axis=1) >= CORRELATION_THRESHOLD
    delays = lags[best.argmax(axis=1)]
    return np.where(seen, delays - int(np.median(delays[seen])), 0)


def aligned(samples: ComplexArray, delays: IntArray) -> ComplexArray:
    """The stretch that every channel holds, with the whole delays taken out."""
    starts, length = delays - delays.min(), samples.shape[1] - np.ptp(delays)
    return np.stack(
        [row[start : start + length] for row, start in zip(samples, starts, strict=True)]
    )


def advanced(spectra: ComplexArray, frequencies: RealArray, delays: RealArray) -> ComplexArray:
    result: ComplexArray = spectra * np.exp(2j * np.pi * np.multiply.outer(delays, frequencies))
    return result


def fractional_delays(
    spectra: ComplexArray, frequencies: RealArray, noise_guess: RealArray
) -> RealArray:
    """Maximum likelihood: each channel in turn is matched to the best sum of the others."""
    delays = np.zeros(len(spectra))
    current = spectra.copy()
    for _ in range(ROUNDS):
        fit = rank_one.fit(sample_covariance(current), noise_guess)
        weights = fit.response.conj() / fit.noise_power
        total = weights @ current
        for channel, spectrum in enumerate(spectra):
            others = total - weights[channel] * current[channel]
            cross = (spectrum * others.conj())[None]
            delays[channel] = refine_peak(cross, frequencies, delays[channel])
            current[channel] = advanced(spectrum, frequencies, delays[channel])
            total = others + weights[channel] * current[channel]
    return delays
