"""Closed forms: the mean square error, the bound on angles, and the paper's complexities."""

import numpy as np

from analysis.array.geometry import steering
from analysis.numerics import ComplexArray, RealArray, power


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


def phase_shift_bound(
    elements: int, phase_shifts: RealArray, amplitudes: ComplexArray
) -> RealArray:
    """The Cramér-Rao bound on each phase shift's variance, in unit noise.

    This is the conditional bound: `amplitudes`, (paths, T), are unknown constants, so it holds for
    coherent rays too. With P the projector off the steering vectors and D their derivatives, it
    is the diagonal of the inverse of 2 Re[(D^H P D) * (X X^H)^T].
    """
    if len(phase_shifts) >= elements:
        return np.full(len(phase_shifts), np.inf)
    atoms = steering(elements, phase_shifts)
    slopes = -2j * np.pi * np.arange(elements)[:, None] * atoms
    basis = np.linalg.qr(atoms)[0]
    slopes -= basis @ (basis.conj().T @ slopes)
    information = 2 * ((slopes.conj().T @ slopes) * (amplitudes.conj() @ amplitudes.T)).real
    values, vectors = np.linalg.eigh(information)
    variances: RealArray = vectors**2 @ (1 / np.maximum(values, 1e-16 * values[-1]))
    return variances


def program_operations(elements: int, columns: int) -> float:
    """The paper's order of complexity for the atomic-norm program, to an accuracy of 1e-3."""
    size = elements**3 + columns * elements**2 + columns**2
    return float(columns * size * np.sqrt(elements) * np.log(1e3))
