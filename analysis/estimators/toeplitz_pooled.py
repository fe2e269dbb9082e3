"""`toeplitz-pooled` is `toeplitz` on a block and its neighbours.

The formula and its source are those of `toeplitz`. S is the (N, N) sample covariance, in unit
noise, of all blocks within the tuning's width, which is chosen as for `fml-pooled`.
"""

import numpy as np

from analysis.estimators.common.diagonal_average import blend
from analysis.estimators.common.pooling import running_means, spans, widths_and_memory
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Slot
from analysis.numerics import ComplexArray


def _on_blocks(slot: Slot) -> list[ComplexArray]:
    (width, remembers), first = slot.tuning, slot.blocks[0]
    each, frames = np.array([block.covariance for block in slot.blocks]), 1.0
    if remembers:
        each, frames = running_means(slot)
    wanted = spans(len(each), width)
    distinct = list(dict.fromkeys(wanted))
    samples = np.array([each[span.start : span.stop].mean(axis=0) for span in distinct])
    counts = frames * first.count * np.array([len(span) for span in distinct])
    estimates = dict(zip(distinct, blend(samples, counts, first), strict=True))
    return [estimates[span] for span in wanted]


ESTIMATOR = Estimator(
    "toeplitz-pooled",
    "toeplitz on a block and its neighbours, as many of them as did best in earlier frames.",
    _on_blocks,
    why_not="it starts from the sample covariance of all the elements",
    family="baseline",
    needs_grid=True,
    needs_neighbours=True,
    remembers=True,
    tunings=widths_and_memory,
    colour="#00563f",
    marker="d",
)
