"""What kind of reference a recording holds, and where in the band it lies."""

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, power, sample_covariance

TONE_WIDTH = 0.01  # Of the sample rate: wide enough for a real oscillator's skirts.
TONE_SHARE = 0.8
TAPER_SHARE = 0.04
MIN_PERIOD = 200  # Beyond the correlation of any noise that is not taken for a tone.


def tapered_spectra(samples: ComplexArray) -> ComplexArray:
    """The FFT of each row, scaled to keep its power. The soft ends let a delay be a phase ramp."""
    length = samples.shape[1]
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(edge / max(TAPER_SHARE * length, 8), 1.0)) ** 2
    return np.fft.fft(samples * window / np.linalg.norm(window))


def edge_smear(length: int) -> float:
    """How far the soft ends spread a frequency. That close to Nyquist, the two edges mix."""
    return min(1 / (TAPER_SHARE * length), 0.02)


def _running_sum(values: RealArray, width: int) -> RealArray:
    """Centred, round the circle, for an odd width."""
    totals = np.cumsum(np.pad(values, (width // 2 + 1, width // 2), mode="wrap"))
    sums: RealArray = totals[width:] - totals[:-width]
    return sums


def _common_spectrum(spectra: ComplexArray) -> RealArray:
    """Of what the channels share, so that a dead one's noise has no say."""
    levelled = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    shared = np.linalg.eigh(sample_covariance(levelled))[1][:, -1]
    return power(shared.conj() @ levelled)


def tone_bins(spectra: ComplexArray) -> BoolArray | None:
    """The bins round the tone, or None if the reference is not one."""
    spectrum = _common_spectrum(spectra)
    length = len(spectrum)
    width = max(int(TONE_WIDTH * length) | 1, 7)
    floor = np.median(spectrum) / np.log(2)  # An exponential's mean, from its median.
    peak = int(spectrum.argmax())
    near = _running_sum(spectrum - floor, width)[peak]
    scatter = 4 * floor * np.sqrt(length)
    if spectrum[peak] < 30 * floor or near < TONE_SHARE * ((spectrum - floor).sum() - scatter):
        return None
    return np.abs((np.arange(length) - peak + length // 2) % length - length // 2) <= width // 2


def occupied_bins(spectra: ComplexArray, response: ComplexArray, noise: RealArray) -> BoolArray:
    """Where the source is above the noise, in the best sum of aligned channels."""
    weights = response.conj() / noise
    beam = power(weights @ spectra) / (power(weights) @ noise)
    width = max(len(beam) // 64 | 1, 15)
    level = _running_sum(beam, width) / width - 1
    occupied: BoolArray = level >= 0.1 * level.mean()
    return occupied


def wideband_kind(source: ComplexArray) -> tuple[str, int]:
    """The kind, sequence or noise, and how many of its samples are no repeat of others.

    source: its spectrum. A sequence repeats, or is more even than noise in time or in frequency.
    """
    signal, length = np.fft.ifft(source), len(source)
    lags = np.arange(MIN_PERIOD, length // 2)
    likeness = np.abs(np.fft.ifft(power(np.fft.fft(signal, 2 * length))))
    repeats = lags[likeness[lags] > 0.6 * likeness[0] * (1 - lags / length)]
    if len(repeats):
        return "sequence", int(repeats[0])
    even = any(np.mean(power(x) ** 2) < 1.6 * np.mean(power(x)) ** 2 for x in (signal, source))
    return "sequence" if even else "noise", length
