"""This module holds the array types, and the few matrix idioms that every estimator uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The names tell the reader the kind of number; the precision is the caller's.
ComplexArray: TypeAlias = NDArray[Any]
RealArray: TypeAlias = NDArray[Any]
IntArray: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[Any]

#: It keeps a divisor from being zero, and is too small to change any other.
TINY = 1e-300


def power(values: Any) -> RealArray:
    """Return the squared magnitude of each entry."""
    squared: RealArray = values.real**2 + values.imag**2
    return squared


def adjoint(matrices: ComplexArray) -> ComplexArray:
    """Return the conjugate transpose of one matrix, or of each in a stack."""
    return np.asarray(matrices.conj().swapaxes(-1, -2))


def inner(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """Return the inner products first^H second, column by column.

    Both are (..., rows, columns), and the result is (..., columns).
    """
    return np.asarray(np.einsum("...rc,...rc->...c", first.conj(), second))


def sample_covariance(snapshots: ComplexArray) -> ComplexArray:
    """Return S = Y Y^H / T, (elements, elements), for (elements, T) snapshots Y. No mean is
    removed.
    """
    covariance: ComplexArray = snapshots @ snapshots.conj().T / snapshots.shape[1]
    return covariance


def from_spectrum(vectors: ComplexArray, values: RealArray) -> ComplexArray:
    """Return the sum of values[k] v_k v_k^H over the columns v_k of `vectors`."""
    matrix: ComplexArray = (vectors * values) @ vectors.conj().T
    return matrix


def plus_diagonal(matrix: ComplexArray, values: RealArray | float) -> ComplexArray:
    """Add the values to the diagonal of a square matrix, in place, and return that matrix."""
    matrix.flat[:: len(matrix) + 1] += values
    return matrix


def positive_part(hermitian: ComplexArray, floor: float = 0.0) -> ComplexArray:
    """Return the Hermitian matrix with every eigenvalue below `floor` raised to it."""
    values, vectors = np.linalg.eigh(hermitian)
    return from_spectrum(vectors, np.maximum(values, floor))


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Return circular Gaussian samples of unit power, in an array of that shape."""
    pairs = rng.standard_normal((*shape, 2)) * np.sqrt(0.5)
    return np.asarray(pairs.view(np.complex128)[..., 0])


def decibels(ratio: Any) -> Any:
    """Return a power ratio in dB. Zero gives a very low figure instead of minus infinity."""
    return 10 * np.log10(np.maximum(ratio, np.finfo(float).tiny))
