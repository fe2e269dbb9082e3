"""The steering vectors from which `auto` and `auto-pooled` build an angular spectrum."""

from functools import lru_cache

import numpy as np

from analysis.array.geometry import PlacedArray, steering
from analysis.dsp.observation import Observation
from analysis.numerics import ComplexArray, power

OVERSAMPLING = 4
MOST_MEASURED_PER_ELEMENT = 16


@lru_cache(maxsize=8)
def _ideal(elements: int, placed: PlacedArray | None) -> ComplexArray:
    order = np.arange(elements) if placed is None else placed.line_order()
    if order is None:
        assert placed is not None
        return placed.toward(placed.directions())
    line = steering(elements, np.arange(OVERSAMPLING * elements) / (OVERSAMPLING * elements))
    return line[np.argsort(order)]


@lru_cache(maxsize=4)
def _thinned(table: bytes, elements: int) -> ComplexArray:
    """Of a large table, the directions that are least like each other, picked one by one."""
    atoms = np.frombuffer(table, complex).reshape(elements, -1)
    chosen, likeness = [0], np.zeros(atoms.shape[1])
    while len(chosen) < MOST_MEASURED_PER_ELEMENT * elements:
        likeness = np.maximum(likeness, power(atoms[:, chosen[-1]].conj() @ atoms))
        chosen.append(int(likeness.argmin()))
    return atoms[:, chosen]


def dictionary(block: Observation, manifold: ComplexArray | None) -> ComplexArray:
    """(live elements, directions), whitened as the snapshots are, and of unit length.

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
