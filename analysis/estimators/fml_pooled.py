"""Fast maximum likelihood on a block and its neighbours: what a practical receiver would do."""

from functools import cache

import numpy as np

from analysis.estimators.common.pooling import side_by_side, spans, widths
from analysis.estimators.interface import Estimator, Slot
from analysis.numerics import ComplexArray, adjoint, from_spectrum, plus_diagonal


def _raised(covariance: ComplexArray, snapshots: ComplexArray | None = None) -> ComplexArray:
    """With its eigenvalues raised to 1. snapshots: the Y, if `covariance` is Y^H Y / T instead."""
    from analysis._jit.kernels.hermitian import eigh  # It loads the compiler.

    values, vectors = eigh(covariance)
    excess = np.maximum(values - 1, 0.0)
    if snapshots is not None:
        vectors, excess = snapshots @ vectors, excess / ((excess + 1) * len(values))
    return plus_diagonal(from_spectrum(vectors, excess), 1.0)


def _from_snapshots(snapshots: ComplexArray) -> ComplexArray:
    """The eigenvalues come from the shorter side."""
    elements, count = snapshots.shape
    if count >= elements:
        return _raised(snapshots @ adjoint(snapshots) / count)
    return _raised(adjoint(snapshots) @ snapshots / count, snapshots)


def running_means(slot: Slot) -> tuple[ComplexArray, float]:
    """Each block's sample covariance over the frames so far; and how many frames that is worth."""

    def update() -> tuple[ComplexArray, float]:
        kept = slot.forgetting * slot.memory.get("frames", 0.0)
        now = np.array([block.covariance for block in slot.blocks])
        means: ComplexArray = (kept * slot.memory.get("means", 0.0) + now) / (kept + 1)
        slot.memory.update(frames=kept + 1, means=means)
        return means, kept + 1

    # Once for all of an estimator's tunings. Each estimator has a memory of its own.
    return slot.shared(("running means", id(slot.memory)), update)


def _on_blocks(slot: Slot) -> list[ComplexArray]:
    (width, remembers), snapshots = slot.tuning, slot.snapshots

    @cache
    def estimate(span: range) -> ComplexArray:
        if not remembers:
            return _from_snapshots(side_by_side(snapshots, span))
        means = running_means(slot)[0]
        return _raised(means[span.start : span.stop].mean(axis=0))

    return [estimate(span) for span in spans(len(snapshots), width)]


ESTIMATOR = Estimator(
    "fml-pooled",
    "fml on a block and its neighbours, as many of them as did best in earlier frames.",
    _on_blocks,
    why_not="it starts from the sample covariance of all the elements",
    family="baseline",
    needs_neighbours=True,
    remembers=True,
    tunings=lambda slot: [
        (width, remembers)
        for remembers in dict.fromkeys([False, slot.forgetting > 0])
        for width in widths(*slot.snapshots.shape)
    ],
    colour="#7f2704",
    _compiled=("_jit.kernels.hermitian",),
)
