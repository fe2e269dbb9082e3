"""This module has the closed forms: mean square errors, the bound on angles, and complexity.

N is the number of elements, T that of snapshots, and R the true (N, N) covariance. The paper is
"Estimation of Interference Correlation in mmWave Cellular Systems".
"""

import numpy as np

from analysis.array.geometry import steering
from analysis.numerics import ComplexArray, RealArray, power

#: Eigenvalues below this share of the largest are rounding error, and are raised to it.
ROUNDING_FLOOR = 1e-16


def mean_square_error(estimate: ComplexArray, covariance: ComplexArray) -> float:
    """Return the mean over entries of |estimate - R|^2, in the units of R squared.

    Its expectation is Gamma in the paper's section "MSE For Correct Phase Shift Estimates".
    """
    return float(power(estimate - covariance).mean())


def ls_mse(covariance: ComplexArray, snapshot_count: int) -> float:
    """Return the LS baseline's mean square error, (trace R)^2 / (T N^2).

    This is the paper's Gamma_LS.
    """
    return float(np.trace(covariance).real ** 2 / (snapshot_count * len(covariance) ** 2))


def pbce_mse(covariance: ComplexArray, snapshot_count: int, paths: int) -> float:
    """Return PBCE's mean square error with P paths, (trace R - (N - P))^2 / (T N^2).

    This is the paper's Gamma_PBCE, trace(Π R Π)^2 / (T N^2) with Π the projector on the paths. It
    holds for unit noise, true angles and no regularization.
    """
    elements = len(covariance)
    projected = np.trace(covariance).real - (elements - paths)
    return float(projected**2 / (snapshot_count * elements**2))


def phase_shift_bound(
    elements: int, phase_shifts: RealArray, amplitudes: ComplexArray
) -> RealArray:
    """Return the Cramér-Rao bound on each phase shift's variance in unit noise, in cycles^2.

    This is the textbook conditional bound: the `amplitudes` X, (paths, T), are unknown constants,
    so it holds for coherent rays too. With Π the projector off the steering vectors and D their
    derivatives, it is the diagonal of the inverse of 2 Re[(D^H Π D) * (X X^H)^T].
    """
    if len(phase_shifts) >= elements:
        return np.full(len(phase_shifts), np.inf)
    atoms = steering(elements, phase_shifts)
    derivatives = -2j * np.pi * np.arange(elements)[:, None] * atoms
    basis = np.linalg.qr(atoms)[0]
    derivatives -= basis @ (basis.conj().T @ derivatives)
    information = (
        2 * ((derivatives.conj().T @ derivatives) * (amplitudes.conj() @ amplitudes.T)).real
    )
    values, vectors = np.linalg.eigh(information)
    variances: RealArray = vectors**2 @ (1 / np.maximum(values, ROUNDING_FLOOR * values[-1]))
    return variances


def program_operations(elements: int, columns: int) -> float:
    """Return the paper's order of complexity for the atomic-norm program on T columns.

    It is T (N^3 + T N^2 + T^2) sqrt(N) log(1 / accuracy), at an accuracy of 1e-3.
    """
    size = elements**3 + columns * elements**2 + columns**2
    return float(columns * size * np.sqrt(elements) * np.log(1e3))
