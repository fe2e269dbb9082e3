"""Blending the sample covariance S toward white noise of the same power."""

import numpy as np

from analysis.dsp.observation import Observation
from analysis.numerics import ComplexArray, power

WHY_NOT_ON_DWELLS = "its weight is derived for the sample covariance of every element"


def shrink(block: Observation, weight: float) -> ComplexArray:
    level = np.trace(block.covariance).real / block.live_elements
    return np.asarray((1 - weight) * block.covariance + weight * level * np.eye(block.elements))


def shrink_by(block: Observation, share: float, offset: float) -> ComplexArray:
    """With the weight (share a + b) / ((T + offset)(a - b/N)); a = trace(S^2), b = (trace S)^2."""
    trace_of_square = power(block.covariance).sum()
    square_of_trace = np.trace(block.covariance).real ** 2
    spread = (block.count + offset) * (trace_of_square - square_of_trace / block.live_elements)
    weight = (share * trace_of_square + square_of_trace) / spread if spread > 0 else 1.0
    return shrink(block, float(np.clip(weight, 0.0, 1.0)))
