"""This module gives the steering vectors on which `auto` and `auto-pooled` learn a spectrum."""

from functools import lru_cache

import numpy as np

from analysis.array.geometry import PlacedArray, steering
from analysis.array.grid import by_polarization
from analysis.dsp.observation import Observation
from analysis.numerics import ComplexArray, power

#: Directions in a beamwidth, on a line. Two neighbours then span any wave between them closely.
OVERSAMPLING = 4
#: A response table is thinned to this many directions an element, which bounds the time.
MOST_MEASURED_PER_ELEMENT = 16


@lru_cache(maxsize=8)
def _ideal(elements: int, placed: PlacedArray | None) -> ComplexArray:
    """Return (elements, directions) ideal steering vectors that cover all the array can see."""
    order = np.arange(elements) if placed is None else placed.line_order()
    if order is None:
        assert placed is not None
        return by_polarization(placed.toward(placed.directions()), placed.polarization)
    line = steering(elements, np.arange(OVERSAMPLING * elements) / (OVERSAMPLING * elements))
    return line[np.argsort(order)]


@lru_cache(maxsize=4)
def _thinned(responses: bytes, elements: int) -> ComplexArray:
    """Return the least correlated directions of a large response table, picked one by one.

    The table comes as bytes, so that the result can be cached.
    """
    atoms = np.frombuffer(responses, complex).reshape(elements, -1)
    chosen, correlation = [0], np.zeros(atoms.shape[1])
    while len(chosen) < MOST_MEASURED_PER_ELEMENT * elements:
        correlation = np.maximum(correlation, power(atoms[:, chosen[-1]].conj() @ atoms))
        chosen.append(int(correlation.argmin()))
    return atoms[:, chosen]


def dictionary(block: Observation, manifold: ComplexArray | None) -> ComplexArray:
    """Return (live elements, directions) atoms of unit length, whitened as the snapshots are.

    manifold: the array's measured responses, which take the place of its geometry.
    """
    live = block.element_gains > 0
    if manifold is None:
        return block.whitened(_ideal(block.elements, block.placed))[live]
    atoms = block.whitened(manifold)[live]
    lengths = np.linalg.norm(atoms, axis=0)
    atoms = atoms[:, lengths > 0] / lengths[lengths > 0]
    small = atoms.shape[1] <= MOST_MEASURED_PER_ELEMENT * len(atoms)
    return atoms if small else _thinned(atoms.astype(complex).tobytes(), len(atoms))
