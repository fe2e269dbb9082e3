"""This module holds the beams of an array that takes only a beam's index."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, IntArray, power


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

    def index_of(self, weights: ComplexArray) -> int:
        """Return the hardware's number for the beam nearest those (elements,) weights."""
        return int(self.indices[self.nearest(weights)])
