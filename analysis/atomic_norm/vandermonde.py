"""From a positive semidefinite Toeplitz matrix to its atoms: Q = sum_k p_k a_k a_k^H."""

import numpy as np

from analysis.arrays import ComplexArray, RealArray, power
from analysis.geometry import steering, wrap


def decompose(toeplitz: ComplexArray, negligible: float) -> tuple[RealArray, RealArray]:
    """Phase shifts and weights p_k, strongest first. Eigenvalues up to `negligible` count as 0.

    A matrix of full rank has many decompositions; this gives that of Q less its smallest
    eigenvalue, which has N - 1 atoms.
    """
    elements = len(toeplitz)
    # The unitary map of cone.py makes it real, which halves the work.
    values, vectors = np.linalg.eigh(toeplitz.real + toeplitz.imag[:, ::-1])
    values = values - values[0]
    kept = values > negligible
    if not kept.any():
        return np.empty(0), np.empty(0)
    # Dropping a steering vector's first entry or its last differs by one factor exp(-2 pi i beta).
    # The eigenvectors are orthonormal, so the least-squares shift needs only a rank-one inverse.
    basis = vectors[:, kept] * (0.5 + 0.5j) + vectors[::-1, kept] * (0.5 - 0.5j)
    last, cross = basis[-1], basis[:-1].conj().T @ basis[1:]
    shift = cross + np.outer(last.conj(), last @ cross) / max(1 - power(last).sum(), 1e-12)
    phase_shifts = wrap(-np.angle(np.linalg.eigvals(shift)) / (2 * np.pi))
    atoms = steering(elements, phase_shifts)
    gram = atoms.conj().T @ atoms + 1e-12 * elements * np.eye(len(phase_shifts))
    weights = power(np.linalg.solve(gram, atoms.conj().T @ basis)) @ values[kept]
    order = np.argsort(-weights)
    return phase_shifts[order], weights[order]
