"""This module fits one source in noise that differs by channel: C = g g^H + diag(noise).

That is the textbook factor analysis with one factor.
"""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, RealArray, power

#: The response and the noise are refitted in turn so many times. Each costs one small eigh.
ROUNDS = 15
#: Eigenvalues below this share of the largest are rounding error, and are raised to it.
ROUNDING_FLOOR = 1e-13
#: One round lowers a channel's noise to no less than this share, lest it take over the fit.
MIN_NOISE_SHARE = 0.01


@dataclass(frozen=True)
class RankOne:
    """A RankOne is the fit of one source and each channel's noise to a covariance C.

    response: g, (channels,), for a source of unit power.
    noise_power: (channels,), in the units of C.
    eigenvalues: of the whitened C, largest first.
    """

    response: ComplexArray
    noise_power: RealArray
    eigenvalues: RealArray

    @property
    def snr(self) -> RealArray:
        """Return each channel's SNR, as a power ratio."""
        snr: RealArray = power(self.response) / self.noise_power
        return snr


def principal(covariance: ComplexArray, noise_power: RealArray) -> tuple[RankOne, RealArray]:
    """Return the fit for noise of a known shape, and each channel's noise in its residual.

    g = D^(1/2) v sqrt(l - m), where D = diag(noise_power). l and v are the largest eigenvalue of
    D^(-1/2) C D^(-1/2) and its vector, and m is the mean of the other eigenvalues.
    """
    rms = np.sqrt(noise_power)
    whitened = covariance / np.outer(rms, rms)
    values, vectors = np.linalg.eigh(whitened)
    values = np.maximum(values, ROUNDING_FLOOR * values[-1])
    shares = power(vectors[:, :-1])
    # The fit absorbs the part of each channel's noise that lies along the source.
    residual = (shares @ values[:-1]) / np.maximum(shares.sum(axis=1), ROUNDING_FLOOR)
    level = values[:-1].mean()
    response = rms * vectors[:, -1] * np.sqrt(max(values[-1] - level, 0.0))
    fit = RankOne(response, noise_power * level, values[::-1] / level)
    return fit, noise_power * np.maximum(residual, MIN_NOISE_SHARE * level)


def fit(covariance: ComplexArray, noise_guess: RealArray) -> RankOne:
    """Return the fit with each channel's noise learnt too, by repeating `principal`.

    Two channels cannot show how the noise is split, and keep the guess's ratio.
    """
    for _ in range(ROUNDS):
        result, noise_guess = principal(covariance, noise_guess)
    return result
