"""This module places a PUSCH's DM-RS and data in a slot (TS 38.211, 6.3.1 and 6.4.1.1)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray
from testbed.errors import InputError
from testbed.waveforms.nr.mcs import MCS_TABLES, block_size
from testbed.waveforms.nr.qam import modulate
from testbed.waveforms.nr.sequences import gold
from testbed.waveforms.nr.transport import TransportCoder

SYMBOLS_PER_SLOT = 14
SUBCARRIERS_PER_BLOCK = 12
MAX_BLOCKS = 275
#: These are the DM-RS symbols by the additional position, for mapping type A over 14 symbols (TS
#: 38.211, Table 6.4.1.1.3-3).
_DMRS_SYMBOLS = ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11))


@dataclass(frozen=True)
class SlotLayout:
    """A SlotLayout says what one user's PUSCH puts on each resource element of a slot.

    It has one layer over all 14 symbols, with single-symbol DM-RS of type 1 and n_SCID 0.
    """

    blocks: int
    first_block: int = 0
    mcs: int = 14
    mcs_table: int = 1
    cell_id: int = 1
    rnti: int = 1
    dmrs_additional_position: int = 1
    cdm_groups_without_data: int = 2
    redundancy_version: int = 0
    dmrs_comb: int = 0  #: 1 puts the DM-RS on the odd subcarriers, as port 2 does.
    graph_by_actual_rate: bool = False  #: Sionna's choice of base graph: see `TransportCoder`.

    def __post_init__(self) -> None:
        self._require("blocks", 1, MAX_BLOCKS)
        self._require("first_block", 0, MAX_BLOCKS - self.blocks)
        self._require("mcs_table", 1, len(MCS_TABLES))
        self._require("mcs", 0, len(MCS_TABLES[self.mcs_table]) - 1)
        self._require("cell_id", 0, 1007)
        self._require("rnti", 0, 65535)
        self._require("dmrs_additional_position", 0, 3)
        self._require("cdm_groups_without_data", 1, 2)
        self._require("redundancy_version", 0, 3)
        self._require("dmrs_comb", 0, 1)

    def _require(self, name: str, lowest: int, highest: int) -> None:
        value = getattr(self, name)
        if not lowest <= value <= highest:
            raise InputError(f"nr.{name} is {value}. Choose a value from {lowest} to {highest}.")

    @property
    def dmrs_symbols(self) -> tuple[int, ...]:
        return _DMRS_SYMBOLS[self.dmrs_additional_position]

    def dmrs(self, slot: int) -> ComplexArray:
        """Return the (DM-RS symbols, 6 * blocks) pilots of that slot of the frame.

        They are QPSK of the Gold sequence (TS 38.211, 6.4.1.1.1), and 3 dB up beside an empty comb.
        """
        pilots = _pilots(self.cell_id, int(slot), self.dmrs_symbols, self.first_block + self.blocks)
        boosted: ComplexArray = (
            pilots[:, 6 * self.first_block :] * self.cdm_groups_without_data**0.5
        )
        return boosted

    @cached_property
    def data_mask(self) -> BoolArray:
        """Return (14, 12 * blocks), True on the resource elements that carry data.

        The data fills them subcarrier first, as `grid[data_mask]` does (TS 38.211, 6.3.1.6).
        """
        mask = np.ones((SYMBOLS_PER_SLOT, SUBCARRIERS_PER_BLOCK * self.blocks), bool)
        mask[list(self.dmrs_symbols)] = self.cdm_groups_without_data == 1
        mask[list(self.dmrs_symbols), self.dmrs_comb :: 2] = False
        mask.setflags(write=False)
        return mask

    @cached_property
    def coder(self) -> TransportCoder:
        """Return the coder, scrambled by c_init = rnti 2^15 + cell_id (TS 38.211, 6.3.1.1)."""
        mcs, count = MCS_TABLES[self.mcs_table][self.mcs], int(self.data_mask.sum())
        size = block_size(mcs, self.blocks, count // self.blocks)
        seed = (self.rnti << 15) + self.cell_id
        return TransportCoder(
            size, mcs, count, self.redundancy_version, seed, self.graph_by_actual_rate
        )

    def grid(self, slot: int, payload: IntArray) -> ComplexArray:
        """Return the (14, 12 * blocks) grid of the slot that carries these `coder.size` bits."""
        grid = np.zeros(self.data_mask.shape, complex)
        grid[self.data_mask] = self.coder.symbols(payload)
        grid[list(self.dmrs_symbols), self.dmrs_comb :: 2] = self.dmrs(slot)
        return grid


def dmrs_seed(cell_id: int | IntArray, slot: int, symbol: int) -> IntArray:
    """Return c_init of a DM-RS symbol with n_SCID 0, for each cell (TS 38.211, 6.4.1.1.1)."""
    cell, time = np.asarray(cell_id, np.int64), SYMBOLS_PER_SLOT * slot + symbol + 1
    return np.asarray((2**17 * time * (2 * cell + 1) + 2 * cell) % 2**31)


@lru_cache(maxsize=512)
def _pilots(cell_id: int, slot: int, symbols: tuple[int, ...], blocks: int) -> ComplexArray:
    """Return the (symbols, 6 * blocks) pilots of unit power, from common block 0 on."""
    seeds = [int(dmrs_seed(cell_id, slot, symbol)) for symbol in symbols]
    return np.stack([modulate(gold(seed, 12 * blocks), 2) for seed in seeds])
