"""This compiled module splits a semidefinite Toeplitz matrix into atoms: Q = sum p_k a_k a_k^H.

That is the Vandermonde decomposition. It is found from the shift invariance of Q's range, as in the
textbook ESPRIT method.
"""

import numpy as np

from analysis._jit.decorators import compiled, compiled_helper
from analysis._jit.kernels.dense import invert, product
from analysis._jit.kernels.eigenvalues import reveal_eigenvalues
from analysis._jit.kernels.hermitian import eigh
from analysis._jit.kernels.storage import whole, zeros
from analysis.numerics import ComplexArray, RealArray

#: It keeps a divisor above zero, and the atoms' Gram matrix regular where two of them coincide.
GUARD = 1e-12


@compiled_helper
def _fill_shift(shift: ComplexArray, basis: RealArray) -> None:
    """Fill in the matrix with the eigenvalues exp(-2 pi i beta) of the atoms that span `basis`.

    Dropping a steering vector's first entry or its last differs by that factor. The basis is
    orthonormal, so the least-squares shift needs only a rank-one inverse.
    """
    elements, rank = len(basis), len(shift)
    real, imaginary = zeros(basis.shape), zeros(basis.shape)
    for n in range(elements):
        for k in range(rank):
            real[n, k] = (basis[n, k] + basis[elements - 1 - n, k]) / 2
            imaginary[n, k] = (basis[n, k] - basis[elements - 1 - n, k]) / 2
    rest = 1.0
    reals, imaginaries = product(real[:-1], real[1:]), product(imaginary[:-1], imaginary[1:])
    one_way, other_way = product(real[:-1], imaginary[1:]), product(imaginary[:-1], real[1:])
    for i in range(rank):
        rest -= real[-1, i] * real[-1, i] + imaginary[-1, i] * imaginary[-1, i]
    for j in range(rank):
        along = 0j
        for i in range(rank):
            shift[i, j] = complex(reals[i, j] + imaginaries[i, j], one_way[i, j] - other_way[i, j])
            along += complex(real[-1, i], imaginary[-1, i]) * shift[i, j]
        along *= 1 / max(rest, GUARD)
        for i in range(rank):
            shift[i, j] += complex(real[-1, i], -imaginary[-1, i]) * along


@compiled
def _atoms(values: RealArray, vectors: ComplexArray, shift: ComplexArray, found: RealArray) -> None:
    """Fill in the phase shifts, and under them the weights, from the last of the eigenvectors."""
    elements, rank = len(values), len(shift)
    basis, atoms = zeros((elements, whole(rank))), zeros((elements, whole(rank)))
    for n in range(elements):
        for k in range(rank):
            basis[n, k] = vectors[n, elements - rank + k].real
    _fill_shift(shift, basis)
    reveal_eigenvalues(shift)
    for k in range(rank):
        angle = np.arctan2(shift[k, k].imag, shift[k, k].real)
        found[0, k] = -angle / (2 * np.pi) if angle > -np.pi else -0.5
        rotation, edge = complex(np.cos(angle), np.sin(angle)), -angle * (elements - 1) / 2
        phasor = complex(np.cos(edge), np.sin(edge))
        for n in range(elements):
            atoms[n, k], phasor = phasor.real + phasor.imag, phasor * rotation
    gram = product(atoms, atoms)
    for k in range(rank):
        gram[k, k] += GUARD * elements
    parts = product(invert(gram, rank)[0], product(atoms, basis))
    for k in range(rank):
        for j in range(rank):
            found[1, k] += parts[k, j] * parts[k, j] * (values[elements - rank + j] - values[0])


def decompose(toeplitz: ComplexArray, negligible: float) -> tuple[RealArray, RealArray]:
    """Return the phase shifts, in cycles per element, and the weights p_k, strongest first.

    Eigenvalues of the (N, N) matrix up to `negligible` count as 0. A matrix of full rank has many
    decompositions; this gives that of Q less its smallest eigenvalue, which has N - 1 atoms.
    """
    # The unitary map of `analysis._jit.kernels.line` makes it real, and so its eigenvectors.
    values, vectors = eigh(toeplitz.real + toeplitz.imag[:, ::-1])
    rank = np.count_nonzero(values > values[0] + negligible)
    found = np.zeros((2, rank))
    _atoms(values, vectors, np.empty((rank, rank), complex), found)
    order = (-found[1]).argsort()
    return found[0, order], found[1, order]
