"""`fml-pooled` is `fml` on a block and its neighbours, as a practical receiver would run it.

R = I + (S - I)+, where ( )+ drops negative eigenvalues. S is the (N, N) sample covariance, in unit
noise, of all blocks within the tuning's width. `fml` has the derivation. The choice of the width is
ours, and is in docs/pooling.md.
"""

from functools import cache

from analysis.estimators.common.noise_floor import excess_of_covariance, excess_of_snapshots
from analysis.estimators.common.pooling import running_means, side_by_side, spans, widths_and_memory
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Slot
from analysis.numerics import ComplexArray, plus_diagonal


def _on_blocks(slot: Slot) -> list[ComplexArray]:
    (width, remembers), snapshots = slot.tuning, slot.snapshots

    @cache
    def estimate(span: range) -> ComplexArray:
        if remembers:
            means, _ = running_means(slot)
            excess = excess_of_covariance(means[span.start : span.stop].mean(axis=0))
        else:
            excess = excess_of_snapshots(side_by_side(snapshots, span))
        return plus_diagonal(excess, 1.0)

    return [estimate(span) for span in spans(len(snapshots), width)]


ESTIMATOR = Estimator(
    "fml-pooled",
    "fml on a block and its neighbours, as many of them as did best in earlier frames.",
    _on_blocks,
    why_not="it starts from the sample covariance of all the elements",
    family="baseline",
    needs_neighbours=True,
    remembers=True,
    tunings=widths_and_memory,
    colour="#7f2704",
    marker=">",
)
