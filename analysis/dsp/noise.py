"""This module finds the noise power in samples that also hold interference."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, RealArray

#: Rounding alone leaves this much of the strongest eigenvalue in single-precision samples.
ROUNDING_FLOOR = 1e-12


@dataclass(frozen=True)
class NoiseFloor:
    """A NoiseFloor is the part of a covariance's eigenvalues that is noise.

    power: their mean, in the units of the samples squared.
    dimensions: how many they are.
    """

    power: float
    dimensions: int


def noise_floor(snapshots: ComplexArray, spacing: int = 1) -> NoiseFloor:
    """Return the noise floor of (elements, T) snapshots, by minimum description length.

    The number of sources k minimizes the textbook criterion

        T (N - k) log(arithmetic mean / geometric mean) + k (2 N - k) log(T) / 2,

    where the means are of the N - k smallest eigenvalues. If T < N, the two change places.

    The noise must be about white. With as many sources as elements there is no floor to see, and
    the smallest eigenvalue is returned as an upper bound.

    spacing: how many columns apart the noise is independent.
    """
    short, long = sorted(snapshots.shape)
    values = np.linalg.svd(snapshots, compute_uv=False)[::-1] ** 2 / long
    long = max(long // spacing, short)
    values = np.maximum(values, max(ROUNDING_FLOOR * values[-1], np.finfo(float).tiny))
    sizes = np.arange(1, short + 1)
    means = np.cumsum(values) / sizes
    sources = short - sizes
    misfit = long * (sizes * np.log(means) - np.cumsum(np.log(values)))
    best = int((misfit + 0.5 * sources * (2 * short - sources) * np.log(long)).argmin())
    # Each source's fit takes one of the snapshots' worth of noise with it.
    return NoiseFloor(float(means[best] * long / (long - sources[best])), best + 1)


def sound_element_noise(noise_power: RealArray) -> float:
    """Return a sound element's noise power, against which a virtual user's SNR is stated.

    It is the lower quartile, which weak elements do not raise as they would the mean. It is kept
    low enough that N elements together never give more than N times the stated SNR.

    noise_power: (elements,), after calibration; infinite for a dead element.
    """
    live = noise_power[np.isfinite(noise_power)]
    quartile = np.quantile(live, 0.25, method="lower")
    return float(min(quartile, len(noise_power) / (1 / live).sum()))
