"""This module holds the beams of an array that takes only a beam's index."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, IntArray, power

#: Overlaps are rounded to this, so that rounding error does not choose between equal ones.
OVERLAP_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Codebook:
    """A Codebook lists every setting that the array can take.

    weights: (beams, elements), of magnitude at most 1. No beam is all zeros.
    indices: (beams,), the number by which the hardware knows each.
    """

    weights: ComplexArray
    indices: IntArray

    def nearest(self, weights: ComplexArray) -> IntArray:
        """Return the row of the beam that is most like each of (..., elements) weights.

        A common factor does not count, except between beams that differ in nothing else.
        """
        matches = power(weights @ self.weights.conj().T) / power(self.weights).sum(axis=1)
        is_same = (weights[..., None, :] == self.weights).all(axis=-1)
        return np.asarray(np.where(is_same, np.inf, matches).argmax(axis=-1))

    def spread(self, count: int, first: int = 0) -> ComplexArray:
        """Return (count, elements) beams from row `first` on, each least like those before it.

        Once every beam has been taken, they repeat.
        """
        units = self.weights / np.linalg.norm(self.weights, axis=1, keepdims=True)
        rows, overlaps = [first], np.zeros(len(units))
        while len(rows) < min(count, len(units)):
            overlaps = np.maximum(overlaps, power(units @ units[rows[-1]].conj()))
            overlaps[rows] = np.inf
            rows.append(int(overlaps.round(OVERLAP_DECIMALS).argmin()))
        return np.asarray(self.weights[np.resize(rows, count)])

    def index_of(self, weights: ComplexArray) -> int:
        """Return the hardware's number for the beam nearest those (elements,) weights."""
        return int(self.indices[self.nearest(weights)])
