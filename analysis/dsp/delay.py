"""Delays of any fraction of a sample, and frequency shifts."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.numerics import ComplexArray, RealArray


def quick_length(length: int) -> int:
    """An FFT length of at least that. Factors of two are worth a little more padding."""
    from scipy import fft

    return 64 * int(fft.next_fast_len(-(-length // 64), real=True))


def phasors(cycles: RealArray, like: ComplexArray) -> ComplexArray:
    """exp(2 pi i cycles) in the precision of `like`. Single precision is several times faster."""
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(like.real.dtype)
    result = np.empty(angles.shape, like.dtype)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def shift_frequency(
    samples: ComplexArray, cycles_per_sample: float, start: int = 0
) -> ComplexArray:
    """Move the spectrum up. `start` is the first sample's index, which sets the phase."""
    cycles = (cycles_per_sample * start) % 1 + cycles_per_sample * np.arange(samples.shape[-1])
    shifted: ComplexArray = samples * phasors(cycles, samples)
    return shifted


def delay(samples: ComplexArray, delay_samples: ArrayLike) -> ComplexArray:
    """Make each row later by its delay, by band-limited interpolation.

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
