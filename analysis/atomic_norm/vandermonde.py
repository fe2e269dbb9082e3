"""From a positive semidefinite Toeplitz matrix to its atoms: Q = sum_k p_k a_k a_k^H."""

import numpy as np

from analysis.arrays import ComplexArray, RealArray, power
from analysis.geometry import wrap


def _phase_shifts(real_basis: RealArray) -> RealArray:
    """Of the steering vectors that span it.

    Dropping a steering vector's first entry or its last differs by one factor exp(-2 pi i beta).
    The basis is orthonormal, so the least-squares shift needs only a rank-one inverse.
    """
    basis = real_basis * (0.5 + 0.5j) + real_basis[::-1] * (0.5 - 0.5j)
    last, cross = basis[-1], basis[:-1].conj().T @ basis[1:]
    shift = cross + np.outer(last.conj(), last @ cross) / max(1 - power(last).sum(), 1e-12)
    return wrap(-np.angle(np.linalg.eigvals(shift)) / (2 * np.pi))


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
    basis = vectors[:, kept]
    phase_shifts = _phase_shifts(basis)
    centred = np.outer(np.arange(elements) - (elements - 1) / 2, -2 * np.pi * phase_shifts)
    atoms = np.cos(centred) + np.sin(centred)
    gram = atoms.T @ atoms + 1e-12 * elements * np.eye(len(phase_shifts))
    weights = np.linalg.solve(gram, atoms.T @ basis) ** 2 @ values[kept]
    order = np.argsort(-weights)
    return phase_shifts[order], weights[order]
