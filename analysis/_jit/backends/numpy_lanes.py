"""This module gives lanes and their arrays in plain NumPy, for NUMBA_DISABLE_JIT=1.

`kernels.lanes` and `kernels.storage` say what each function does. The memory is laid out as in
compiled code, since the kernels view one array both as floats and as lanes.
"""

from typing import Any

import numpy as np

from analysis._jit.backends import WIDTH
from analysis.numerics import RealArray


class _Value(np.ndarray[Any, Any]):
    """A _Value is one set of lanes. As with a number, `a += b` leaves other names for `a` alone."""

    __iadd__: Any = np.ndarray.__add__
    __isub__: Any = np.ndarray.__sub__
    __imul__: Any = np.ndarray.__mul__
    __itruediv__: Any = np.ndarray.__truediv__


class _Array:
    """An _Array reads floats of shape (..., parts, WIDTH) as an array of lanes of shape (...)."""

    def __init__(self, floats: RealArray) -> None:
        self.floats, self.shape = floats, floats.shape[:-2]

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, index: Any) -> Any:
        parts = self.floats[index]
        if parts.ndim > 2:
            return _Array(parts)
        return parts[0].copy().view(_Value) if len(parts) == 1 else pair(parts[0], parts[1])

    def __setitem__(self, index: Any, value: Any) -> None:
        parts = self.floats[index]
        parts[0] = value.real
        if len(parts) == 2:
            parts[1] = value.imag


def spread(number: complex) -> Any:
    return np.full(WIDTH, number).view(_Value)


def pair(first: Any, second: Any) -> Any:
    return (first + 1j * second).view(_Value)


def lane(lanes: Any, index: int) -> Any:
    return lanes[index]


def squared(lanes: Any) -> Any:
    return (lanes * lanes.conj()).real


def positive(lanes: Any) -> Any:
    return np.fmax(lanes, 0.0)


def across(lanes: Any) -> Any:
    return np.asarray(lanes).sum()


real, imag, conj, sqrt, zeros = np.real, np.imag, np.conj, np.sqrt, np.zeros


def as_floats(array: Any) -> Any:
    if not isinstance(array, _Array):
        return array
    *leading, groups, parts, _ = array.floats.shape
    return array.floats.reshape(*leading, groups * parts * WIDTH)


def _viewed(array: Any, parts: int) -> _Array:
    floats = as_floats(array)
    groups = floats.shape[-1] // (parts * WIDTH)
    return _Array(floats.reshape(*floats.shape[:-1], groups, parts, WIDTH))


def as_lanes(array: Any) -> _Array:
    return _viewed(array, 1)


def as_complex_lanes(array: Any) -> _Array:
    return _viewed(array, 2)


def zero_lanes(shape: Any) -> _Array:
    return _Array(np.zeros((*np.atleast_1d(shape), 1, WIDTH)))


def zero_complex_lanes(shape: Any) -> _Array:
    return _Array(np.zeros((*np.atleast_1d(shape), 2, WIDTH)))
