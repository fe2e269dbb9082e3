"""This module holds the formula of projection-based correlation estimation (PBCE).

The paper is Tomasin, Hasler, Tulino and Sanchez-Fernandez, "Estimation of Interference Correlation
in mmWave Cellular Systems", arXiv:2304.14871. With the steering vectors as the columns of A, the
sample covariance S and a noise power of 1, its Section III ends in

    R = A [A^+ S A^+H - A^+ A^+H] A^H + I  =  Π (S - I) Π + I,

where A^+ is the pseudo-inverse, and Π = A A^+ projects on the steering vectors.
"""

import numpy as np

from analysis.dsp.observation import Observation
from analysis.estimators.common.noise_floor import excess_of_snapshots
from analysis.numerics import (
    ComplexArray,
    RealArray,
    adjoint,
    from_spectrum,
    plus_diagonal,
    power,
    sample_covariance,
)

#: A unit vector that adds less than this to the others' span is a repeat of them, but for rounding.
DEPENDENT = 1e-9


def orthonormal_basis(atoms: ComplexArray) -> ComplexArray:
    """Return (N, rank) orthonormal columns U that span the unit-length atoms, so that Π = U U^H."""
    basis, triangle = np.linalg.qr(atoms)
    if np.abs(triangle.diagonal()).min() > DEPENDENT:
        return np.asarray(basis)
    vectors, singular_values, _ = np.linalg.svd(atoms, full_matrices=False)
    return np.asarray(vectors[:, singular_values > DEPENDENT])


def independent_share(count: int) -> float:
    """Return 2/(T + 2), the weight that our regularization gives to independent paths."""
    return 2 / (count + 2)


def learnt_polarizations(atoms: ComplexArray, snapshots: ComplexArray) -> ComplexArray:
    """Return each direction's atom in the polarization that it arrives in. This step is ours.

    atoms: two for each direction, side by side. A ray's (2, T) amplitudes on them have rank one.
    They are found by a Wiener filter, since least squares cannot part rays that lie close. The
    second polarization is kept too wherever it holds more energy than noise would leave there.
    """
    elements, count = snapshots.shape
    atom_power = max(power(snapshots).sum() / count - elements, 1.0) / atoms.shape[1]
    loading = 1 / atom_power + DEPENDENT
    filters = np.linalg.solve(plus_diagonal(adjoint(atoms) @ atoms, loading), adjoint(atoms))
    amplitudes = (filters @ snapshots).reshape(-1, 2, count)
    energies, vectors = np.linalg.eigh(amplitudes @ adjoint(amplitudes))
    noise = power(filters).sum(axis=1).reshape(-1, 2).max(axis=1)
    kept = np.ones(energies.shape, dtype=bool)
    kept[:, 0] = (count > 1) & (energies[:, 0] > (count - 1) * noise)
    turned = np.einsum("nkp,kpq->nkq", atoms.reshape(len(atoms), -1, 2), vectors)
    return np.asarray(turned[:, kept])


def project(observation: Observation, phase_shifts: RealArray, regularize: bool) -> ComplexArray:
    """Return the (N, N) PBCE estimate in unit noise, for phase shifts in cycles per element.

    As printed it is singular for T below the path count, and its throughput collapses for T near
    that count. `regularize` is our remedy. It drops the negative eigenvalues of Π (S - I) Π, which
    leaves X, and blends that toward independent paths of the same total power:

        R = I + (1 - w) X + w D trace(X) / trace(D),    w = 2/(T + 2),
        D = sum_k max(a_k^H S a_k - 1, 0) a_k a_k^H.
    """
    if len(phase_shifts) == 0:
        return np.eye(observation.elements, dtype=complex)
    atoms, snapshots = observation.atoms(phase_shifts), observation.snapshots
    if regularize and observation.grid.polarizations > 1:
        atoms = learnt_polarizations(atoms, snapshots)
    basis = orthonormal_basis(atoms)
    coordinates = adjoint(basis) @ snapshots
    if not regularize:
        excess = sample_covariance(coordinates) - np.eye(len(coordinates))
        return plus_diagonal(basis @ excess @ adjoint(basis), 1.0)

    excess = excess_of_snapshots(coordinates)
    interference = basis @ excess @ adjoint(basis)
    beam_powers = power(adjoint(atoms) @ snapshots).sum(axis=1) / observation.count
    path_powers = np.maximum(beam_powers - 1, 0.0)
    if (total := path_powers.sum()) > 0:
        weight = independent_share(observation.count)
        interference *= 1 - weight
        interference += from_spectrum(atoms, path_powers * (weight * excess.trace().real / total))
    return plus_diagonal(interference, 1.0)
