"""This module finds what kind of reference a recording holds, and where in the band it lies."""

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, power, sample_covariance

#: A tone is this share of the sample rate wide, which holds a real oscillator's skirts.
TONE_WIDTH = 0.01
#: A reference is a tone if that width holds this share of its power. The rest may be spurs.
TONE_SHARE = 0.8
#: Each end of the window is tapered over this share of it, which costs little signal.
TAPER_SHARE = 0.04
#: A repeat is looked for from this lag, beyond the correlation of any noise that is no tone.
MIN_PERIOD = 200
#: A Hann window raises the variance of a mean by this factor.
HANN_NOISE_BANDWIDTH = 1.5
#: A short recording is tapered over at least so many samples, or its ends would not be soft.
MIN_TAPER_SAMPLES = 8
#: At most this much of the band is given up at each edge, in cycles per sample.
MAX_SMEAR = 0.02
#: A tone between two bins leaks into its neighbours, so it is at least so many bins wide.
MIN_TONE_BINS = 7
#: A tone's peak is so many times the noise floor, which a bin of noise is with odds of exp(-30).
TONE_OVER_FLOOR = 30
#: The power above the floor is uncertain, and is lowered by so many standard deviations.
FLOOR_SIGMAS = 4
#: The band's edges are found to one in so many parts of the spectrum.
SMOOTHING_PARTS = 64
#: At least so many bins are averaged for that, since a single one scatters by its own size.
MIN_SMOOTHING_BINS = 15
#: A bin is in the band if the source is within 10 dB of its mean level there.
OCCUPIED_SHARE = 0.1
#: A signal repeats at a lag if it correlates above this, which allows an SNR down to 2 dB.
REPEAT_CORRELATION = 0.6
#: E|x|^4 / (E|x|^2)^2 is 1 for a constant envelope and 2 for noise. This lies between them.
EVEN_KURTOSIS = 1.6


def tapered_spectra(samples: ComplexArray) -> ComplexArray:
    """Return the FFT of each row through a Tukey window, scaled to keep the mean power.

    The soft ends let a delay be a phase ramp.
    """
    length = samples.shape[1]
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    window = (
        np.sin(np.pi / 2 * np.minimum(edge / max(TAPER_SHARE * length, MIN_TAPER_SAMPLES), 1.0))
        ** 2
    )
    return np.fft.fft(samples * window / np.linalg.norm(window))


def edge_smear(length: int) -> float:
    """Return how far the soft ends spread a frequency, in cycles per sample.

    That close to Nyquist, the two edges of the band mix.
    """
    return min(1 / (TAPER_SHARE * length), MAX_SMEAR)


def _running_sum(values: RealArray, width: int) -> RealArray:
    """Return the circular sum of an odd number of values, centred on each."""
    totals = np.cumsum(np.pad(values, (width // 2 + 1, width // 2), mode="wrap"))
    sums: RealArray = totals[width:] - totals[:-width]
    return sums


def _common_spectrum(spectra: ComplexArray) -> RealArray:
    """Return the power spectrum of what the channels share, without a dead one's noise."""
    levelled = spectra / np.linalg.norm(spectra, axis=1, keepdims=True)
    shared = np.linalg.eigh(sample_covariance(levelled))[1][:, -1]
    return power(shared.conj() @ levelled)


def tone_bins(spectra: ComplexArray) -> BoolArray | None:
    """Return which bins lie round the tone, or None if the reference is not a tone."""
    spectrum = _common_spectrum(spectra)
    length = len(spectrum)
    width = max(int(TONE_WIDTH * length) | 1, MIN_TONE_BINS)
    floor = np.median(spectrum) / np.log(2)  # An exponential's mean, from its median.
    peak = int(spectrum.argmax())
    near = _running_sum(spectrum - floor, width)[peak]
    scatter = FLOOR_SIGMAS * floor * np.sqrt(length)
    if spectrum[peak] < TONE_OVER_FLOOR * floor or near < TONE_SHARE * (
        (spectrum - floor).sum() - scatter
    ):
        return None
    return np.abs((np.arange(length) - peak + length // 2) % length - length // 2) <= width // 2


def occupied_bins(spectra: ComplexArray, response: ComplexArray, noise: RealArray) -> BoolArray:
    """Return which bins hold the source, judged in the best sum of the aligned channels."""
    weights = response.conj() / noise
    beam = power(weights @ spectra) / (power(weights) @ noise)
    width = max(len(beam) // SMOOTHING_PARTS | 1, MIN_SMOOTHING_BINS)
    level = _running_sum(beam, width) / width - 1
    occupied: BoolArray = level >= OCCUPIED_SHARE * level.mean()
    return occupied


def wideband_kind(source: ComplexArray) -> tuple[str, int]:
    """Return "sequence" or "noise", and how many of the samples are no repeat of others.

    source: the reference's spectrum.

    A sequence repeats, or is more even than noise in time or in frequency.
    """
    signal, length = np.fft.ifft(source), len(source)
    lags = np.arange(MIN_PERIOD, length // 2)
    autocorrelation = np.abs(np.fft.ifft(power(np.fft.fft(signal, 2 * length))))
    repeats = lags[
        autocorrelation[lags] > REPEAT_CORRELATION * autocorrelation[0] * (1 - lags / length)
    ]
    if len(repeats):
        return "sequence", int(repeats[0])
    even = any(
        np.mean(power(x) ** 2) < EVEN_KURTOSIS * np.mean(power(x)) ** 2 for x in (signal, source)
    )
    return "sequence" if even else "noise", length
