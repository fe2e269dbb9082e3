"""What is left across the band once each channel's gain and delay are out."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from analysis.numerics import ComplexArray, RealArray, power
from calibration.channels.reference import Reference

MAX_ORDER = 14
GRID_POINTS = 65


@dataclass(frozen=True)
class Ripple:
    """response: (channels, len(band)). sigma: of each channel's, rms over the band."""

    band: RealArray
    response: ComplexArray
    sigma: RealArray

    def at(self, frequencies: RealArray) -> ComplexArray:
        return np.stack([np.interp(frequencies, self.band, row) for row in self.response])


def fit_ripple(reference: Reference) -> Ripple:
    """A polynomial for each channel, of the order that the noise allows; flat if there is none."""
    frequencies, source = reference.frequencies[reference.band], reference.source[reference.band]
    channels = len(reference.spectra)
    if reference.is_tone:
        peak = frequencies[[np.abs(source).argmax()]]
        return Ripple(peak, np.ones((channels, 1), dtype=complex), np.full(channels, np.nan))
    # The band ends where the source does, not where the detection of it has smeared to.
    order = np.argsort(frequencies)
    below = np.cumsum(power(source[order])) / power(source).sum()
    low, high = np.interp([0.002, 0.998], below, frequencies[order])
    grid = np.linspace(low, high, GRID_POINTS)

    def polynomials(at: RealArray) -> RealArray:
        scaled = np.clip((2 * at - low - high) / (high - low), -1, 1)
        return np.asarray(legendre.legvander(scaled, min(MAX_ORDER, len(source) // 16)))

    basis, triangle = np.linalg.qr(polynomials(frequencies) * source[:, None])
    response = np.where(reference.heard, reference.response, np.inf)
    residual = reference.spectra[:, reference.band] - np.outer(reference.response, source)
    coefficients = residual @ basis.conj()
    worth = (power(coefficients) / reference.in_band.noise_power[:, None])[reference.heard] - 1
    worth = worth.sum(axis=0) - max(reference.heard.sum(), 8)
    worth[0] = 0  # The constant term is the gain.
    terms = int(np.cumsum(worth).argmax()) + 1
    coefficients[:, 0], coefficients[:, terms:] = 0, 0
    shapes = polynomials(grid) @ np.linalg.inv(triangle)
    sigma = np.sqrt(max(terms - 1, 1) * reference.variances()["gain"])
    return Ripple(grid, 1 + (coefficients * (1 / response)[:, None]) @ shapes.T, sigma)
