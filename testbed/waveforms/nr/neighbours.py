"""This module makes another cell's PUSCH, as it lies on our user's slot."""

from dataclasses import replace

import numpy as np

from analysis.numerics import ComplexArray
from testbed.waveforms.nr.finder import CELL_IDENTITIES
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.qam import constellation


def random_data(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Return random 16-QAM of unit power. Scrambled bits look random, so nothing is encoded."""
    return np.asarray(constellation(4)[rng.integers(16, size=shape)])


def with_dmrs(
    data: ComplexArray, layout: SlotLayout, cell: int, comb: int, slot: int
) -> ComplexArray:
    """Return a neighbouring cell's (14, 12 * blocks) grid: the data, with that cell's DM-RS.

    cell: counts the neighbours from 0. Their identities follow ours. comb: 0 or 1.
    """
    identity = (layout.dmrs_identity + 1 + cell) % CELL_IDENTITIES
    other = replace(layout, cell_id=identity, dmrs_scrambling_id=None, dmrs_comb=comb)
    grid: ComplexArray = data * other.data_mask
    grid[list(other.dmrs_symbols), comb::2] = other.dmrs(slot)
    return grid
