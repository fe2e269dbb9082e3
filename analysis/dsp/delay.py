"""This module delays samples by any fraction of a sample, and shifts their frequency."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.numerics import ComplexArray, RealArray

#: FFT lengths are multiples of this, since factors of two are worth a little more padding.
FFT_MULTIPLE = 64


def quick_length(length: int) -> int:
    """Return a length of at least `length` at which the FFT is fast."""
    from scipy import fft

    return FFT_MULTIPLE * int(fft.next_fast_len(-(-length // FFT_MULTIPLE), real=True))


def phasors(cycles: RealArray, like: ComplexArray) -> ComplexArray:
    """Return exp(2 pi i cycles) in the precision of `like`.

    Single precision is several times faster. Whole cycles are removed first, to keep it accurate.
    """
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(like.real.dtype)
    result = np.empty(angles.shape, like.dtype)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def shift_frequency(
    samples: ComplexArray, cycles_per_sample: float, start: int = 0
) -> ComplexArray:
    """Return the samples with their spectrum moved up by f cycles per sample.

    y[n] = x[n] exp(2 pi i f (start + n)) along the last axis, so `start` is the first sample's
    index.
    """
    cycles = (cycles_per_sample * start) % 1 + cycles_per_sample * np.arange(samples.shape[-1])
    shifted: ComplexArray = samples * phasors(cycles, samples)
    return shifted


def delay(samples: ComplexArray, delay_samples: ArrayLike) -> ComplexArray:
    """Return each row of the samples made later by its delay, by band-limited interpolation.

    Y(f) = X(f) exp(-2 pi i f d), the Fourier shift theorem, with the delay d in samples.

    Nothing is known beyond the ends, so the first and last few samples past the delay are only
    approximate. Callers keep a margin.
    """
    from scipy import fft

    delays = np.asarray(delay_samples, dtype=float)
    if not delays.any():
        return samples
    length = samples.shape[-1]
    padded = fft.next_fast_len(length + int(np.abs(delays).max()) + 1)
    spectrum = fft.fft(samples, padded)
    spectrum *= phasors(-delays[..., None] * fft.fftfreq(padded), spectrum)
    delayed: ComplexArray = fft.ifft(spectrum, overwrite_x=True)[..., :length]
    return delayed
