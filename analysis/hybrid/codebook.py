"""The weights with which a hybrid array probes the interference."""

import numpy as np

from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray

FULL_GAIN_DWELLS = 8


def probing_codebook(layout: Layout, dwells: int, rng: np.random.Generator) -> ComplexArray:
    """(dwells, elements). Any first few rows are a codebook too.

    Random phases hear every direction in every dwell, so that each dwell says something of each
    interferer. At equal gains only the sum of a subarray's element powers shows, so later dwells
    halve one element of each in turn.
    """
    weights = np.exp(2j * np.pi * rng.random((dwells, layout.elements)))
    if layout.gain_bits > 1:
        turn = np.arange(dwells)[:, None] % (layout.places.max() + 1) == layout.places
        turn[:FULL_GAIN_DWELLS] = False
        weights[turn] /= 2
    return layout.quantize(weights)
