"""This module finds the delays between channels that hear one unknown wideband signal."""

import numpy as np

from analysis.dsp.peaks import refine_peak
from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, power, sample_covariance
from calibration.channels import rank_one

#: Delays are searched this far each way. Synchronized channels differ by far less.
MAX_DELAY_SAMPLES = 128
#: A channel that starts late is found by the health check, and may be so much further out.
MAX_LATE_SAMPLES = 2**15
#: Each channel's fractional delay is refitted so many times, as the others' sum improves.
ROUNDS = 3
#: Noise alone passes this once in about 10^4 searches over the lags.
CORRELATION_THRESHOLD = 16.0
#: So many channels are tried as the anchor, in case some are dead.
ANCHORS = 4
#: One orientation must correlate this much better, since a real-valued signal fits both alike.
MIRROR_MARGIN = 4


def _correlations(samples: ComplexArray, anchor: ComplexArray) -> tuple[RealArray, IntArray]:
    """Return each row's squared correlation with the anchor by lag, and the lags.

    It is scaled so that noise gives a mean of 1.
    """
    length = samples.shape[1]
    reach = min(MAX_DELAY_SAMPLES, length // 4)
    lags = np.arange(-reach, reach + 1)
    cross = np.fft.ifft(np.fft.fft(samples) * np.fft.fft(anchor).conj())[:, lags]
    return length * power(cross) / (power(samples).sum(axis=1) * power(anchor).sum())[:, None], lags


def _anchor(samples: ComplexArray) -> int:
    """Return a channel that is not dead: of a few, the one that correlates most with the rest."""

    def total_correlation(anchor: int) -> float:
        both = [_correlations(samples, row)[0] for row in (samples[anchor], samples[anchor].conj())]
        return float(np.delete(np.maximum(*both).max(axis=1), anchor).sum())

    candidates = np.unique(np.linspace(0, len(samples) - 1, ANCHORS).round().astype(int))
    return max(map(int, candidates), key=total_correlation)


def mirrored_channels(samples: ComplexArray) -> BoolArray:
    """Return which channels match the others only as complex conjugates.

    The majority is taken to be upright, and in a tie channel 0 is, which `mirror_doubts` reports.
    """
    anchor = samples[_anchor(samples)]
    plain, mirror = (_correlations(samples, row)[0].max(axis=1) for row in (anchor, anchor.conj()))
    mirrored: BoolArray = mirror > np.maximum(MIRROR_MARGIN * plain, 2 * CORRELATION_THRESHOLD)
    upright = plain > np.maximum(MIRROR_MARGIN * mirror, 2 * CORRELATION_THRESHOLD)
    outvoted = (mirrored.sum(), not upright[0]) > (upright.sum(), not mirrored[0])
    return upright if outvoted else mirrored


def whole_delays(samples: ComplexArray) -> IntArray:
    """Return the delays to the nearest sample, about their median; 0 where none shows."""
    strength, lags = _correlations(samples, samples[_anchor(samples)])
    seen = strength.max(axis=1) >= CORRELATION_THRESHOLD
    delays = lags[strength.argmax(axis=1)]
    return np.where(seen, delays - int(np.median(delays[seen])), 0)


def advanced(spectra: ComplexArray, frequencies: RealArray, delays: RealArray) -> ComplexArray:
    """Return X(f) exp(2 pi i f d): each spectrum made earlier by its delay d, in samples."""
    result: ComplexArray = spectra * np.exp(2j * np.pi * np.multiply.outer(delays, frequencies))
    return result


def fractional_delays(
    spectra: ComplexArray, frequencies: RealArray, noise_guess: RealArray
) -> RealArray:
    """Return each channel's delay in samples, from spectra that are aligned to within one.

    Each channel in turn is matched to the best sum of the others, which climbs the likelihood of
    one unknown source in Gaussian noise.

    spectra: (channels, bins), at `frequencies` in cycles per sample.
    """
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
