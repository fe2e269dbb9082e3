"""This module pools a block's snapshots with those of its neighbours, and of earlier frames."""

import numpy as np

from analysis.estimators.slot import Slot
from analysis.numerics import ComplexArray

#: The neighbours on each side that are tried.
WIDTHS = (0, 1, 2, 4, 8, 10**6)
#: Until a frame has been scored, the width is that which pools about this many snapshots for each
#: element.
FIRST_SNAPSHOTS_PER_ELEMENT = 0.65


def widths(blocks: int, elements: int, count: int) -> list[int]:
    """Return the widths that differ in a frame of that shape, with the likeliest best first."""
    different = {min(width, blocks - 1) for width in WIDTHS}
    wanted = FIRST_SNAPSHOTS_PER_ELEMENT * elements
    return sorted(different, key=lambda width: abs(np.log((2 * width + 1) * count / wanted)))


def widths_and_memory(slot: Slot) -> list[tuple[int, bool]]:
    """Return a pooled baseline's tunings: each width, without and then with earlier frames."""
    memories = (False, True) if slot.forgetting > 0 else (False,)
    return [(width, remembers) for remembers in memories for width in widths(*slot.snapshots.shape)]


def spans(blocks: int, width: int) -> list[range]:
    """Return, for each block, the blocks within `width` of it."""
    return [range(max(n - width, 0), min(n + width + 1, blocks)) for n in range(blocks)]


def side_by_side(snapshots: ComplexArray, span: range) -> ComplexArray:
    """Return a span of (blocks, elements, T) snapshots as one (elements, span T) array."""
    return snapshots[span.start : span.stop].swapaxes(0, 1).reshape(snapshots.shape[1], -1)


def running_means(slot: Slot) -> tuple[ComplexArray, float]:
    """Return each block's sample covariance over the frames so far, and the frames it is worth.

    The means are (blocks, elements, elements). A frame's weight falls by `slot.forgetting` with
    each frame that follows it.
    """

    def update() -> tuple[ComplexArray, float]:
        kept = slot.forgetting * slot.memory.get("frames", 0.0)
        now = np.array([block.covariance for block in slot.blocks])
        means: ComplexArray = (kept * slot.memory.get("means", 0.0) + now) / (kept + 1)
        slot.memory.update(frames=kept + 1, means=means)
        return means, kept + 1

    # Once for all of an estimator's tunings. Each estimator has a memory of its own.
    return slot.shared(("running means", id(slot.memory)), update)
