"""Array types, and the few matrix idioms that every estimator uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The names tell the reader the kind of number; the precision is the caller's.
ComplexArray: TypeAlias = NDArray[Any]
RealArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]


def power(values: Any) -> RealArray:
    """Squared magnitude, entry by entry."""
    squared: RealArray = values.real**2 + values.imag**2
    return squared


def adjoint(matrices: ComplexArray) -> ComplexArray:
    """The conjugate transpose, of one matrix or of a stack of them."""
    return np.asarray(matrices.conj().swapaxes(-1, -2))


def inner(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """first^H second, column by column: from (..., rows, columns) to (..., columns)."""
    return np.asarray(np.einsum("...rc,...rc->...c", first.conj(), second))


def sample_covariance(snapshots: ComplexArray) -> ComplexArray:
    """Mean outer product of the columns of an (elements, T) array."""
    covariance: ComplexArray = snapshots @ snapshots.conj().T / snapshots.shape[1]
    return covariance


def from_spectrum(vectors: ComplexArray, values: RealArray) -> ComplexArray:
    """The sum of values[k] v_k v_k^H over the columns v_k of `vectors`."""
    matrix: ComplexArray = (vectors * values) @ vectors.conj().T
    return matrix


def plus_diagonal(matrix: ComplexArray, values: RealArray | float) -> ComplexArray:
    """Add them to the diagonal of a square matrix that is the caller's to change, and return it."""
    matrix.flat[:: len(matrix) + 1] += values
    return matrix


def positive_part(hermitian: ComplexArray, floor: float = 0.0) -> ComplexArray:
    """The same matrix, with its eigenvalues raised to `floor`."""
    values, vectors = np.linalg.eigh(hermitian)
    return from_spectrum(vectors, np.maximum(values, floor))


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Circular Gaussian samples of unit power."""
    pairs = rng.standard_normal((*shape, 2)) * np.sqrt(0.5)
    return np.asarray(pairs.view(np.complex128)[..., 0])


def decibels(ratio: Any) -> Any:
    """A power ratio in dB; zero gives a very low figure instead of minus infinity."""
    return 10 * np.log10(np.maximum(ratio, np.finfo(float).tiny))
