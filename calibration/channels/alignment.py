"""The delays between channels that all hear one wideband signal, which need not be known."""

import numpy as np

from analysis.dsp.peaks import refine_peak
from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, power, sample_covariance
from calibration.channels import rank_one

MAX_DELAY_SAMPLES = 128
ROUNDS = 3
# Noise alone passes this once in about 10^4 searches over the lags.
CORRELATION_THRESHOLD = 16.0


def _correlations(samples: ComplexArray, anchor: ComplexArray) -> tuple[RealArray, IntArray]:
    """Each row's squared correlation with the anchor by lag, scaled so that noise gives 1."""
    length = samples.shape[1]
    reach = min(MAX_DELAY_SAMPLES, length // 4)
    lags = np.arange(-reach, reach + 1)
    cross = np.fft.ifft(np.fft.fft(samples) * np.fft.fft(anchor).conj())[:, lags]
    return length * power(cross) / (power(samples).sum(axis=1) * power(anchor).sum())[:, None], lags


def _anchor(samples: ComplexArray) -> int:
    """A channel that is not dead: of a few, the one that has most in common with the rest."""

    def likeness(anchor: int) -> float:
        both = [_correlations(samples, row)[0] for row in (samples[anchor], samples[anchor].conj())]
        return float(np.delete(np.maximum(*both).max(axis=1), anchor).sum())

    candidates = np.unique(np.linspace(0, len(samples) - 1, 4).round().astype(int))
    return max(map(int, candidates), key=likeness)


def mirrored_channels(samples: ComplexArray) -> BoolArray:
    """Which channels match the others only as complex conjugates. The majority is right."""
    anchor = samples[_anchor(samples)]
    plain, mirror = (_correlations(samples, row)[0].max(axis=1) for row in (anchor, anchor.conj()))
    mirrored: BoolArray = mirror > np.maximum(4 * plain, 2 * CORRELATION_THRESHOLD)
    upright = plain > np.maximum(4 * mirror, 2 * CORRELATION_THRESHOLD)
    outvoted = (mirrored.sum(), not upright[0]) > (upright.sum(), not mirrored[0])
    return upright if outvoted else mirrored


def whole_delays(samples: ComplexArray) -> IntArray:
    """Delays to the nearest sample, about their median; 0 for a channel that shows none."""
    strength, lags = _correlations(samples, samples[_anchor(samples)])
    seen = strength.max(axis=1) >= CORRELATION_THRESHOLD
    delays = lags[strength.argmax(axis=1)]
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
