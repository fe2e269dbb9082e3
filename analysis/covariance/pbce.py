"""Projection-based correlation estimation (PBCE)."""

import numpy as np

from analysis.arrays import ComplexArray, RealArray, from_spectrum, power, sample_covariance
from analysis.observation import Observation


def project(observation: Observation, phase_shifts: RealArray, regularize: bool) -> ComplexArray:
    """P (S - I) P + I, where P projects on the steering vectors and S is the sample covariance.

    That is the paper's formula. It is singular for T below the path count, and its throughput
    collapses for T near it. `regularize` raises its eigenvalues to the noise, then blends the
    interference part, with weight 2/(T + 2), toward independent paths of the same total power.
    """
    identity = np.eye(observation.elements, dtype=complex)
    if len(phase_shifts) == 0:
        return identity
    atoms = observation.atoms(phase_shifts)
    basis, triangle = np.linalg.qr(atoms)
    if np.abs(np.diagonal(triangle)).min() < 1e-9:  # Two of the angles are one.
        left, singular_values, _ = np.linalg.svd(atoms, full_matrices=False)
        basis = left[:, singular_values > 1e-10 * singular_values[0]]
    values, vectors = np.linalg.eigh(sample_covariance(basis.conj().T @ observation.snapshots))
    excess = np.maximum(values - 1, 0.0) if regularize else values - 1
    interference = from_spectrum(basis @ vectors, excess)
    beam_excess = np.maximum(power(atoms.conj().T @ observation.snapshots).mean(axis=1) - 1, 0.0)
    if regularize and beam_excess.any():
        independent = from_spectrum(atoms, beam_excess * excess.sum() / beam_excess.sum())
        interference += 2 / (observation.count + 2) * (independent - interference)
    estimate: ComplexArray = interference + identity
    return estimate
