"""This module chooses the weights with which a hybrid array probes the interference."""

import numpy as np

from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray

#: So many dwells come first with every element at full gain, where the SNR is best.
FULL_GAIN_DWELLS = 8


def probing_codebook(layout: Layout, dwells: int, rng: np.random.Generator) -> ComplexArray:
    """Return (dwells, elements) quantized weights, of which any first few rows serve as well.

    Random phases hear every direction in every dwell, so that each dwell says something of each
    interferer. At equal gains only the sum of a subarray's element powers shows, so later dwells
    halve one element of each in turn.
    """
    weights = np.exp(2j * np.pi * rng.random((dwells, layout.elements)))
    if layout.gain_bits > 1:
        halved = np.arange(dwells)[:, None] % (layout.places.max() + 1) == layout.places
        halved[:FULL_GAIN_DWELLS] = False
        weights[halved] /= 2
    return layout.quantize(weights)
