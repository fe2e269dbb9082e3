"""This module measures the ripple: what is left across the band once gain and delay are out."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from analysis.numerics import ComplexArray, RealArray, power
from calibration.channels.reference import Reference

#: A polynomial of this order follows about four periods of ripple across the band.
MAX_ORDER = 14
#: The ripple is stored at so many frequencies, which is 16 to each of those periods.
GRID_POINTS = 65
#: The band runs between these quantiles of the source's power, which leaves its skirts out.
BAND_QUANTILES = [0.002, 0.998]
#: Each term of the polynomial needs so many bins, so that a short reference is not overfitted.
BINS_PER_TERM = 16
#: A term must explain twice what noise does, and on few channels at least this much beyond it.
MIN_TERM_COST = 8


@dataclass(frozen=True)
class Ripple:
    """A Ripple is each channel's frequency response, relative to its gain and delay.

    band: the frequencies at which it is given, in cycles per sample.
    response: (channels, len(band)), near 1.
    sigma: (channels,), its standard deviation, rms over the band.
    """

    band: RealArray
    response: ComplexArray
    sigma: RealArray

    def at(self, frequencies: RealArray) -> ComplexArray:
        """Return the (channels, frequencies) response, held constant beyond the band."""
        return np.stack([np.interp(frequencies, self.band, row) for row in self.response])


def fit_ripple(reference: Reference) -> Ripple:
    """Return each channel's ripple, which is flat unless it stands out from the noise.

    The model is X_n(f) = g_n S(f) (1 + sum_k c_nk P_k(f)), with S the source and P_k the Legendre
    polynomials. It is fitted by least squares, to the order that is worth its added noise.
    """
    frequencies, source = reference.frequencies[reference.band], reference.source[reference.band]
    channels = len(reference.spectra)
    if reference.is_tone:
        peak = frequencies[[np.abs(source).argmax()]]
        return Ripple(peak, np.ones((channels, 1), dtype=complex), np.full(channels, np.nan))
    # The band ends where the source does, not where the detection of it has smeared to.
    order = np.argsort(frequencies)
    below = np.cumsum(power(source[order])) / power(source).sum()
    low, high = np.interp(BAND_QUANTILES, below, frequencies[order])
    grid = np.linspace(low, high, GRID_POINTS)

    def polynomials(at: RealArray) -> RealArray:
        scaled = np.clip((2 * at - low - high) / (high - low), -1, 1)
        return np.asarray(legendre.legvander(scaled, min(MAX_ORDER, len(source) // BINS_PER_TERM)))

    basis, triangle = np.linalg.qr(polynomials(frequencies) * source[:, None])
    response = np.where(reference.heard, reference.response, np.inf)
    residual = reference.spectra[:, reference.band] - np.outer(reference.response, source)
    coefficients = residual @ basis.conj()
    worth = (power(coefficients) / reference.in_band.noise_power[:, None])[reference.heard] - 1
    worth = worth.sum(axis=0) - max(reference.heard.sum(), MIN_TERM_COST)
    worth[0] = 0  # The constant term is the gain.
    terms = int(np.cumsum(worth).argmax()) + 1
    coefficients[:, 0], coefficients[:, terms:] = 0, 0
    shapes = polynomials(grid) @ np.linalg.inv(triangle)
    sigma = np.sqrt(max(terms - 1, 1) * reference.variances()["gain"])
    return Ripple(grid, 1 + (coefficients * (1 / response)[:, None]) @ shapes.T, sigma)
