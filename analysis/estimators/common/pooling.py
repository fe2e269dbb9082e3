"""Pooling a block's snapshots with those of its neighbours, over a fixed width."""

import numpy as np

from analysis.numerics import ComplexArray

#: The neighbours on each side that are tried.
WIDTHS = (0, 1, 2, 4, 8, 10**6)


def widths(blocks: int, elements: int, count: int) -> list[int]:
    """Those that differ in a frame of that shape, with the likeliest first.

    It serves until a frame has been scored, and pools about two snapshots for every three elements.
    """
    different = {min(width, blocks - 1) for width in WIDTHS}
    return sorted(different, key=lambda w: abs(np.log((2 * w + 1) * count / (0.65 * elements))))


def spans(blocks: int, width: int) -> list[range]:
    """For each block, the blocks that are pooled for it."""
    return [range(max(n - width, 0), min(n + width + 1, blocks)) for n in range(blocks)]


def side_by_side(snapshots: ComplexArray, span: range) -> ComplexArray:
    """(elements, all their snapshots), from (blocks, elements, T)."""
    return snapshots[span.start : span.stop].swapaxes(0, 1).reshape(snapshots.shape[1], -1)
