"""`beam-sweep` tries steered beams on a hybrid array, and keeps the one with the best SINR.

It estimates no covariance, so the receiver runs it with `analysis.hybrid.sweep`, on as many dwells
as the estimators get.
"""

import numpy as np

from analysis.estimators.interface import Estimator

ESTIMATOR = Estimator(
    "beam-sweep",
    "Tries as many steered beams as the others have dwells, and keeps the best.",
    on_dwells=lambda slot: np.zeros((1, slot.array.elements, slot.array.elements), dtype=complex),
    family="baseline",
    sweeps=True,
    colour="#8c6d31",
    marker="x",
)
