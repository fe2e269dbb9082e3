"""One source in noise that differs by channel: C = g g^H + diag(noise)."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, RealArray, power

ROUNDS = 15
ROUNDING_FLOOR = 1e-13


@dataclass(frozen=True)
class RankOne:
    """response: g, for a source of unit power. eigenvalues: of the whitened C, largest first."""

    response: ComplexArray
    noise_power: RealArray
    eigenvalues: RealArray

    @property
    def snr(self) -> RealArray:
        snr: RealArray = power(self.response) / self.noise_power
        return snr


def principal(covariance: ComplexArray, noise_power: RealArray) -> tuple[RankOne, RealArray]:
    """The fit for noise of a known shape, and each channel's noise as its residual shows it."""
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
    return fit, noise_power * np.maximum(residual, 0.01 * level)


def fit(covariance: ComplexArray, noise_guess: RealArray) -> RankOne:
    """Learn the noise too. Two channels cannot show its split, and keep the guess's ratio."""
    for _ in range(ROUNDS):
        result, noise_guess = principal(covariance, noise_guess)
    return result
