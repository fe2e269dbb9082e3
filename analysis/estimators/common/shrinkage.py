"""This module blends the sample covariance S toward white noise of the same power."""

import numpy as np

from analysis.dsp.observation import Observation
from analysis.numerics import ComplexArray, power

WHY_NOT_ON_DWELLS = "its weight is derived for the sample covariance of every element"


def shrink(block: Observation, weight: float) -> ComplexArray:
    """Return (1 - weight) S + weight (trace S / N) I, in unit noise."""
    level = np.trace(block.covariance).real / block.live_elements
    return np.asarray((1 - weight) * block.covariance + weight * level * np.eye(block.elements))


def traces(block: Observation) -> tuple[float, float]:
    """Return a = trace(S^2) and b = (trace S)^2, from which the weights are made."""
    return float(power(block.covariance).sum()), float(np.trace(block.covariance).real ** 2)


def clipped_weight(numerator: float, denominator: float) -> float:
    """Return the ratio, within 0 to 1. The denominator is 0 only where S is white already."""
    return float(np.clip(numerator / denominator, 0.0, 1.0)) if denominator > 0 else 1.0
