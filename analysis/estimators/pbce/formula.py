"""Projection-based correlation estimation (PBCE)."""

import numpy as np

from analysis.dsp.observation import Observation
from analysis.numerics import (
    ComplexArray,
    RealArray,
    from_spectrum,
    plus_diagonal,
    power,
    sample_covariance,
)


def project(observation: Observation, phase_shifts: RealArray, regularize: bool) -> ComplexArray:
    """P (S - I) P + I, where P projects on the steering vectors and S is the sample covariance.

    That is the paper's formula. It is singular for T below the path count, and its throughput
    collapses for T near it. `regularize` raises its eigenvalues to the noise, then blends the
    interference part, with weight 2/(T + 2), toward independent paths of the same total power.
    """
    from analysis._jit.kernels import hermitian, orthonormal  # They load the compiler.

    if len(phase_shifts) == 0:
        return np.eye(observation.elements, dtype=complex)
    atoms, count = observation.atoms(phase_shifts), observation.count
    basis = orthonormal.orthonormal(atoms)
    values, vectors = hermitian.eigh(sample_covariance(basis.conj().T @ observation.snapshots))
    excess = np.maximum(values - 1, 0.0) if regularize else values - 1
    beams = power(atoms.conj().T @ observation.snapshots).sum(axis=1) / count
    beam_excess = np.maximum(beams - 1, 0.0)
    total = beam_excess.sum() if regularize else 0.0
    blend = 2 / (count + 2) if total else 0.0
    interference = from_spectrum(basis @ vectors, (1 - blend) * excess)
    if blend:
        interference += from_spectrum(atoms, beam_excess * (blend * excess.sum() / total))
    return plus_diagonal(interference, 1.0)
