"""This module finds channels that are out of line with the rest, in time or in frequency.

A peak of the cross-correlation only proposes a lag or an offset, since echoes and pairs of tones
make peaks too. It is believed if undoing it makes the channels far more alike, which the
determinant of their coherence matrix measures. Moving a sound channel raises that determinant.
"""

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray, power, sample_covariance

#: White noise passes this, in L times its squared coherence, with odds of exp(-25) at each lag.
CHANCE = 25.0
#: Undoing a fault must divide the determinant by this much, for each channel that is moved.
BETTER_BY = 3.0
#: An echo can mimic a lag between just two channels, or in a narrow signal, so those need more.
BETTER_BY_IN_DOUBT = 20.0
#: This is added to a coherence matrix's diagonal, so that rounding decides nothing.
LOADING = 1e-6


def coherence(samples: ComplexArray) -> ComplexArray:
    """Return the covariance of (channels, L) samples, scaled to a diagonal of 1."""
    return normalized(sample_covariance(samples.astype(complex)))


def normalized(covariance: ComplexArray) -> ComplexArray:
    """Return that covariance, scaled to a diagonal of 1."""
    rms = np.sqrt(np.maximum(covariance.diagonal().real, np.finfo(np.float32).tiny))
    return np.asarray(covariance / np.outer(rms, rms) + LOADING * np.eye(len(rms)))


def aligned(samples: ComplexArray, delays: IntArray) -> ComplexArray:
    """Return the stretch of samples that every channel holds, with the whole delays taken out."""
    starts, length = delays - delays.min(), max(samples.shape[1] - np.ptp(delays), 0)
    return np.stack(
        [row[start : start + length] for row, start in zip(samples, starts, strict=True)]
    )


def about_majority(values: IntArray) -> IntArray:
    """Return the values less the commonest. In a tie, that is the earliest channel's."""
    return np.asarray(values - values[(values[:, None] == values).sum(axis=1).argmax()])


def _is_better(
    before: ComplexArray, after: ComplexArray, moves: IntArray, by: float = BETTER_BY
) -> bool:
    gain = np.linalg.slogdet(coherence(before))[1] - np.linalg.slogdet(coherence(after))[1]
    return bool(gain > np.log(by) * len(set(moves[moves != 0])))


def _peaks(
    products: ComplexArray, samples: ComplexArray, anchor: int
) -> tuple[IntArray, BoolArray]:
    """Return the signed place of each row's peak, and whether it stands out from chance."""
    strength, size = np.abs(products), products.shape[1]
    places, energy = strength.argmax(axis=1), power(samples).sum(axis=1, dtype=float)
    peaks = strength[np.arange(len(places)), places].astype(float)
    heard = samples.shape[1] * peaks**2 > CHANCE * energy * energy[anchor]
    return np.where(heard, (places + size // 2) % size - size // 2, 0), heard


def find_lags(samples: ComplexArray, anchor: int) -> tuple[IntArray, BoolArray]:
    """Return each channel's lag in samples, and which channels are seen to be in line.

    Lags of up to half the length are searched. All are 0 unless they are certain.

    samples: (channels, L), with no mean. anchor: the channel that the others are compared with.
    """
    from scipy import fft

    spectra = fft.fft(samples)
    products = fft.ifft(spectra * spectra[anchor].conj())
    peaks, heard = _peaks(products, samples, anchor)
    lags, in_line = np.zeros_like(peaks), heard & (peaks == 0)
    if not peaks.any():
        return lags, in_line
    energy = power(samples).sum(axis=1, dtype=float) + np.finfo(np.float32).tiny
    now, best = (
        power(products[np.arange(len(peaks)), at].astype(complex)) / (energy * energy[anchor])
        for at in (0, peaks)
    )
    # A delay of half a sample fits two lags alike. A lag must double the coherence, or halve
    # what is not coherent.
    is_wide = best > 2 * now
    peaks = peaks * (is_wide | (1 - now > 2 * (1 - best)))
    if peaks.any() and np.ptp(peaks) <= samples.shape[1] // 2:
        lags[heard] = about_majority(peaks[heard])
        moved = aligned(samples, lags)
        unmoved = samples[:, -lags.min() :][:, : moved.shape[1]]
        is_plain = is_wide[peaks != 0].all() and len(samples) > 2
        by = BETTER_BY if is_plain else BETTER_BY_IN_DOUBT
        lags *= _is_better(unmoved, moved, lags, by)
    return lags, in_line


def hears(samples: ComplexArray, anchor: int) -> BoolArray:
    """Return which channels correlate with the anchor as they stand, beyond chance."""
    return np.asarray(power(coherence(samples)[anchor]) * samples.shape[1] > CHANCE)


def off_frequency(samples: ComplexArray, anchor: int) -> BoolArray:
    """Return which channels turn against the majority, by a cycle or more in these samples."""
    from scipy import fft

    size = 16 * samples.shape[1]  # So finely that what is left turns by 11° at most.
    peaks, heard = _peaks(fft.fft(samples * samples[anchor].conj(), size), samples, anchor)
    cycles = np.zeros_like(peaks)
    if heard.any():
        cycles[heard] = about_majority(np.rint(peaks[heard] / 16).astype(int))
    undone = samples * np.exp(-2j * np.pi * np.outer(peaks, np.arange(samples.shape[1])) / size)
    return np.asarray((cycles != 0) & (cycles.any() and _is_better(samples, undone, cycles)))
