"""This module finds where in the band the signals lie, and so their own wavelengths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.arrivals.subspace import Subspace
from analysis.numerics import ComplexArray, RealArray, power

#: Samples are transformed in segments this long, whose bins are finer than any use needs.
SEGMENT = 256
#: A signal, and its distance from the carrier, must be so many standard deviations above chance.
SIGMAS = 5
#: Over T white samples, a mean frequency scatters by this over sqrt(T), in cycles per sample. It
#: is 1 / sqrt(12), raised for the Hann window.
FREQUENCY_SCATTER = 0.4
#: A wavelength within this share of the carrier's is taken as that. It is 0.01° at 60°.
SAME_WAVELENGTH = 1e-4
#: Components more than 20 dB below the strongest may be its images and spurs.
MINOR_SHARE = 0.01


def segment_spectra(parts: Sequence[ComplexArray]) -> ComplexArray:
    """Return the (elements, segments, bins) spectra of (elements, L) stretches of samples.

    Each stretch loses its mean, and the scale keeps the mean power.
    """
    size = min(SEGMENT, *(part.shape[1] for part in parts))
    window = np.hanning(size + 2)[1:-1]
    whole = (part[:, : part.shape[1] // size * size] for part in parts)
    centred = np.hstack([part - part.mean(axis=1, keepdims=True) for part in whole])
    return np.fft.fft(centred.reshape(len(centred), -1, size) * (window / np.linalg.norm(window)))


def signal_shares(spectra: ComplexArray) -> RealArray:
    """Return how each major component's power is shared among the bins, as (components, bins).

    The weakest component stands for the noise, so that its spectrum need not be flat.

    spectra: from `segment_spectra`, of whitened elements.
    """
    flat = spectra.reshape(len(spectra), -1)
    covariance = flat @ flat.conj().T / flat.shape[1]
    signal = Subspace.of(covariance, flat.shape[1] / 2)  # The window halves the independent bins.
    major = signal.vectors[:, signal.powers > MINOR_SHARE * signal.powers.max(initial=0)]
    beams = np.column_stack([major, np.linalg.eigh(covariance)[1][:, 0]]).conj().T
    densities = power(np.tensordot(beams, spectra, 1)).mean(axis=1)
    excess = densities[:-1] - densities[-1]
    return np.asarray(excess / excess.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Spectrum:
    """A Spectrum holds what gives the mean frequency of any beam's output.

    covariance, moment: (elements, elements), the sums of X X^H and of f X X^H over `count` bins,
        with f in cycles per sample.
    relative_rate: the sample rate over the carrier frequency.
    """

    covariance: ComplexArray
    moment: ComplexArray
    count: int
    relative_rate: float

    @classmethod
    def of(cls, spectra: ComplexArray, relative_rate: float) -> "Spectrum":
        """Return the sums over the result of `segment_spectra`."""
        frequencies = np.fft.fftfreq(spectra.shape[2])
        frequencies[frequencies == -0.5] = 0  # That bin is on both edges of the band.
        flat, weighted = (one.reshape(len(one), -1) for one in (spectra, spectra * frequencies))
        return cls(flat @ flat.conj().T, weighted @ flat.conj().T, flat.shape[1], relative_rate)


def frequency_ratios(spectra: Sequence[Spectrum], beams: ComplexArray) -> RealArray:
    """Return the mean frequency of each beam's signal over the carrier's; 1 unless it stands out.

    spectra: of elements with unit noise, one for each capture. beams: (beams, elements), as rows.
    """
    if not spectra:
        return np.ones(len(beams))

    def through(matrices: Sequence[ComplexArray]) -> RealArray:
        return np.asarray(
            (beams @ np.sum(matrices, axis=0) * beams.conj()).sum(axis=1).real / count
        )

    count, rate = sum(one.count for one in spectra), max(one.relative_rate for one in spectra)
    heard = through([one.covariance for one in spectra])
    moment = through([one.moment * one.relative_rate for one in spectra])
    signal, chance = heard - power(beams).sum(axis=1), SIGMAS * heard / np.sqrt(count)
    is_clear = (signal > chance) & (np.abs(moment) > FREQUENCY_SCATTER * rate * chance)
    offsets = np.clip(moment / np.where(is_clear, signal, np.inf), -rate / 2, rate / 2)
    return np.where(np.abs(offsets) > SAME_WAVELENGTH, 1 + offsets, 1.0)
