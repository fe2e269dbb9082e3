"""An orthonormal basis for some unit vectors, by Gram and Schmidt. Compiled."""

import numpy as np

from analysis._jit.decorators import compiled
from analysis.numerics import ComplexArray

DEPENDENT = 1e-9  # A vector that adds less than this to those before it adds nothing.


@compiled
def _orthonormalize(rows: ComplexArray) -> int:
    rank = 0
    for index in range(len(rows)):
        row, energy = rows[index], 0.0
        for _ in range(2):  # The second pass takes out what rounding has left of the first.
            for k in range(rank):
                along = 0j
                for n in range(len(row)):
                    along += rows[k, n].conjugate() * row[n]
                for n in range(len(row)):
                    row[n] -= along * rows[k, n]
        for entry in row:
            energy += entry.real * entry.real + entry.imag * entry.imag
        if energy > DEPENDENT * DEPENDENT:
            for n in range(len(row)):
                rows[rank, n] = row[n] * (1 / np.sqrt(energy))
            rank += 1
    return rank


def orthonormal(columns: ComplexArray) -> ComplexArray:
    """Columns that span the same space."""
    rows = np.array(columns.T, complex, order="C")
    return rows[: _orthonormalize(rows)].T
