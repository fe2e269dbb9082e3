"""These helpers simulate an ideal hybrid array that is wired like the Phaser."""

import numpy as np

from analysis.hybrid.probing import opening_probes
from analysis.hybrid.stage import AnalogStage, Layout
from analysis.numerics import adjoint, complex_normal

PHASER = Layout((1, 1, 1, 1, 0, 0, 0, 0), 7, 7)


def ideal(layout=PHASER):
    ones = np.ones(layout.elements)
    return AnalogStage(layout, ones + 0j, ones, np.zeros(layout.chains))


def dwell_on(signatures, dwells, count, rng):
    """Return the snapshots y = W^H n of these interferers in unit noise, and the matrices W."""
    matrices = ideal().matrix(opening_probes(PHASER, dwells, rng))
    sent = complex_normal(rng, dwells, signatures.shape[1], count)
    return adjoint(matrices) @ (signatures @ sent + complex_normal(rng, dwells, 8, count)), matrices
