"""Another cell's PUSCH, as it lies on our user's slot."""

from dataclasses import replace

import numpy as np

from analysis.numerics import ComplexArray
from testbed.waveforms.nr.finder import CELL_IDENTITIES
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.qam import constellation


def random_data(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """16-QAM. Scrambled code bits look random, so nothing need be encoded."""
    return np.asarray(constellation(4)[rng.integers(16, size=shape)])


def with_dmrs(
    data: ComplexArray, layout: SlotLayout, cell: int, comb: int, slot: int
) -> ComplexArray:
    """The (14, 12 * blocks) grid of a user in that neighbouring cell. Identities follow ours."""
    identity = (layout.cell_id + 1 + cell) % CELL_IDENTITIES
    other = replace(layout, cell_id=identity, dmrs_comb=comb)
    grid: ComplexArray = data * other.data_mask
    grid[list(other.dmrs_symbols), comb::2] = other.dmrs(slot)
    return grid
