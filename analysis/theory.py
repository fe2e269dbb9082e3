"""The mean square error of a covariance estimate, and its closed forms."""

import numpy as np

from analysis.arrays import ComplexArray, power


def mean_square_error(estimate: ComplexArray, covariance: ComplexArray) -> float:
    """The paper's Gamma for one estimate: the mean over entries of |estimate - R|^2."""
    return float(power(estimate - covariance).mean())


def ls_mse(covariance: ComplexArray, snapshot_count: int) -> float:
    """(trace R)^2 / (T N^2)."""
    return float(np.trace(covariance).real ** 2 / (snapshot_count * len(covariance) ** 2))


def pbce_mse(covariance: ComplexArray, snapshot_count: int, paths: int) -> float:
    """(trace R - (N - S))^2 / (T N^2), for unit noise, true angles and no regularization."""
    elements = len(covariance)
    projected = np.trace(covariance).real - (elements - paths)
    return float(projected**2 / (snapshot_count * elements**2))
