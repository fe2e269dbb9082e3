"""Where one user's PUSCH puts its DM-RS and its data in a slot (TS 38.211, 6.3.1 and 6.4.1.1)."""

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
#: Table 6.4.1.1.3-3, for mapping type A over 14 symbols, by the additional position.
_DMRS_SYMBOLS = ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11))


@dataclass(frozen=True)
class SlotLayout:
    """One layer over all 14 symbols, with single-symbol DM-RS of type 1 and n_SCID 0."""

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
        """(DM-RS symbols, 6 * blocks) for that slot of the frame, 3 dB up beside an empty comb."""
        pilots = _pilots(self.cell_id, int(slot), self.dmrs_symbols, self.first_block + self.blocks)
        boosted: ComplexArray = (
            pilots[:, 6 * self.first_block :] * self.cdm_groups_without_data**0.5
        )
        return boosted

    @cached_property
    def data_mask(self) -> BoolArray:
        """(14, 12 * blocks). The data fills it subcarrier first, as `grid[data_mask]` does."""
        mask = np.ones((SYMBOLS_PER_SLOT, SUBCARRIERS_PER_BLOCK * self.blocks), bool)
        mask[list(self.dmrs_symbols)] = self.cdm_groups_without_data == 1
        mask[list(self.dmrs_symbols), self.dmrs_comb :: 2] = False
        mask.setflags(write=False)
        return mask

    @cached_property
    def coder(self) -> TransportCoder:
        mcs, count = MCS_TABLES[self.mcs_table][self.mcs], int(self.data_mask.sum())
        size = block_size(mcs, self.blocks, count // self.blocks)
        seed = (self.rnti << 15) + self.cell_id
        return TransportCoder(
            size, mcs, count, self.redundancy_version, seed, self.graph_by_actual_rate
        )

    def grid(self, slot: int, payload: IntArray) -> ComplexArray:
        """(14, 12 * blocks): the slot that carries these `coder.size` bits."""
        grid = np.zeros(self.data_mask.shape, complex)
        grid[self.data_mask] = self.coder.symbols(payload)
        grid[list(self.dmrs_symbols), self.dmrs_comb :: 2] = self.dmrs(slot)
        return grid


@lru_cache(maxsize=512)
def _pilots(cell_id: int, slot: int, symbols: tuple[int, ...], blocks: int) -> ComplexArray:
    """(symbols, 6 * blocks), from common block 0."""
    times = [SYMBOLS_PER_SLOT * slot + symbol + 1 for symbol in symbols]
    seeds = [(2**17 * time * (2 * cell_id + 1) + 2 * cell_id) % 2**31 for time in times]
    return np.stack([modulate(gold(seed, 12 * blocks), 2) for seed in seeds])
