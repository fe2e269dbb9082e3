"""This module chooses the weights with which a hybrid array probes the interference."""

import numpy as np

from analysis.hybrid.stage import AnalogStage, Layout
from analysis.hybrid.weights import design, sinrs_behind
from analysis.numerics import ComplexArray, complex_normal

#: So many dwells come first with every element at full gain, where the SNR is best.
FULL_GAIN_DWELLS = 8
#: The last dwells are chosen from the earlier ones in so many batches. Each costs one estimate.
ADAPTIVE_BATCHES = 3
#: A batch has one in so many of the dwells, which leaves most for finding the interferers.
DWELLS_PER_ADAPTIVE = 8
#: A probe strays from the best weights by this share, so that it shows which way the nulls err.
STRAY = 0.3


def opening_probes(layout: Layout, dwells: int, rng: np.random.Generator) -> ComplexArray:
    """Return (dwells, elements) quantized weights, of which any first few rows serve as well.

    Random phases hear every direction in every dwell, so that each dwell says something of each
    interferer. At equal gains only the sum of a subarray's element powers shows, so later dwells
    halve one element of each in turn. Of a codebook, beams that overlap little are taken.
    """
    if layout.codebook is not None:
        return layout.codebook.spread(dwells, int(rng.integers(len(layout.codebook.weights))))
    weights = np.exp(2j * np.pi * rng.random((dwells, layout.elements)))
    if layout.gain_bits > 1:
        halved = np.arange(dwells)[:, None] % (layout.places.max() + 1) == layout.places
        halved[:FULL_GAIN_DWELLS] = False
        weights[halved] /= 2
    return layout.quantize(weights)


def adaptive_batches(dwells: int) -> list[int]:
    """Return how many of a round's last dwells are in each batch of `later_probes`."""
    return [size for size in [dwells // DWELLS_PER_ADAPTIVE] * ADAPTIVE_BATCHES if size]


def later_probes(
    stage: AnalogStage,
    interference: ComplexArray,
    channel: ComplexArray,
    tried: ComplexArray,
    count: int,
    rng: np.random.Generator,
) -> ComplexArray:
    """Return (count, elements) weights at and near those that the dwells so far call best.

    A power is measured to within a share of itself. So a dwell that nulls the interferers shows
    what leaks through far more precisely than one that hears them in full. The method is our own.

    interference, channel: as estimated so far. tried: (dwells, elements), the weights so far.
    """
    if (codebook := stage.layout.codebook) is not None:
        sinrs = sinrs_behind(stage, codebook.weights, interference, channel)
        sinrs[codebook.nearest(tried)] = -1
        return np.asarray(codebook.weights[np.resize(np.argsort(-sinrs, kind="stable"), count)])
    root = np.linalg.cholesky(interference + np.eye(len(channel)))
    strays = complex_normal(rng, count, len(channel))
    strays *= STRAY * np.linalg.norm(np.linalg.solve(root, channel)) / np.sqrt(len(channel))
    strays[0] = 0
    return np.array([design(stage, interference, channel + root @ one).analog for one in strays])
