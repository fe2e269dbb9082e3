"""Estimators that know nothing of the array. S is the sample covariance, and the noise is I."""

from collections.abc import Callable

import numpy as np

from analysis.arrays import ComplexArray, from_spectrum, power
from analysis.observation import Observation

LOADING = 10.0  # Times the noise power: the usual rule of thumb for diagonal loading.


def ls(observation: Observation) -> ComplexArray:
    """S itself, singular for T < N."""
    return observation.covariance


def mrc(observation: Observation) -> ComplexArray:
    """(trace S / N) I: the interference's power without its direction."""
    return _shrink(observation, 1.0)


def loaded(observation: Observation) -> ComplexArray:
    """S + LOADING I."""
    estimate: ComplexArray = observation.covariance + LOADING * np.eye(observation.elements)
    return estimate


def fml(observation: Observation) -> ComplexArray:
    """Fast maximum likelihood: S with its eigenvalues raised to the noise."""
    values, vectors = np.linalg.eigh(observation.covariance)
    return from_spectrum(vectors, np.maximum(values, 1.0))


def rblw(observation: Observation) -> ComplexArray:
    """Rao-Blackwellized Ledoit-Wolf shrinkage."""
    count = observation.count
    return _shrink_by(observation, (count - 2) / count, count + 2)


def oas(observation: Observation) -> ComplexArray:
    """Oracle-approximating shrinkage."""
    share = 1 - 2 / observation.live_elements
    return _shrink_by(observation, share, observation.count + share)


def _shrink_by(observation: Observation, square_share: float, divisor: float) -> ComplexArray:
    """Shrink by (square_share a + b) / (divisor (a - b/N)); a = trace(S^2), b = (trace S)^2."""
    trace_of_square = power(observation.covariance).sum()
    square_of_trace = np.trace(observation.covariance).real ** 2
    spread = divisor * (trace_of_square - square_of_trace / observation.live_elements)
    weight = (square_share * trace_of_square + square_of_trace) / spread if spread > 0 else 1.0
    return _shrink(observation, float(np.clip(weight, 0.0, 1.0)))


def _shrink(observation: Observation, weight: float) -> ComplexArray:
    level = np.trace(observation.covariance).real / observation.live_elements
    white = level * np.eye(observation.elements)
    estimate: ComplexArray = (1 - weight) * observation.covariance + weight * white
    return estimate


BASELINES: dict[str, Callable[[Observation], ComplexArray]] = {
    "mrc": mrc,
    "loaded": loaded,
    "fml": fml,
    "rblw": rblw,
    "oas": oas,
}
