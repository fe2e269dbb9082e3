"""This compiled kernel forms the beams of a uniform line, in real arithmetic.

With its phase zero at the array's centre, a steering vector is its own mirror image, conjugated.
So one unitary map makes every one of them real.
"""

from functools import lru_cache

import numpy as np

from analysis._jit.decorators import compiled_helper
from analysis._jit.kernels.dense import product
from analysis._jit.kernels.storage import (
    LanesArray,
    as_complex_lanes,
    as_floats,
    padded,
    zero_complex_lanes,
)
from analysis.numerics import ComplexArray, RealArray


def centred_atoms(elements: int, points: int) -> ComplexArray:
    """Return (elements, points) unit steering vectors, at the phase shifts m / points."""
    cycles = np.outer(np.arange(elements) - (elements - 1) / 2, np.arange(points) / points)
    return np.asarray(np.exp(-2j * np.pi * cycles) / elements**0.5)


@lru_cache(maxsize=32)
def real_atoms(elements: int, points: int) -> RealArray:
    """Return the `centred_atoms` made real, and padded."""
    atoms = centred_atoms(elements, points)
    return padded(atoms.real + atoms.imag)


@compiled_helper
def beams_of(atoms: RealArray, vectors: LanesArray, weights: RealArray) -> LanesArray:
    """Return a^H (weights * x), (points, groups), for `real_atoms` a and (groups, N) lanes x."""
    folded = zero_complex_lanes((len(atoms), len(vectors)))
    for group in range(len(vectors)):
        for k in range(len(weights)):
            mirror = len(weights) - 1 - k
            own, other = weights[k] * vectors[group, k], weights[mirror] * vectors[group, mirror]
            folded[k, group] = own * (0.5 - 0.5j) + other * (0.5 + 0.5j)
    return as_complex_lanes(product(atoms, as_floats(folded)))
