"""This module places a PUSCH's DM-RS and data in a slot (TS 38.211, 6.3.1 and 6.4.1.1)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray
from testbed.errors import InputError
from testbed.waveforms.nr.mcs import MCS_TABLES, block_size
from testbed.waveforms.nr.qam import modulate
from testbed.waveforms.nr.sequences import gold
from testbed.waveforms.nr.symbols import SYMBOLS_PER_SLOT as SYMBOLS_PER_SLOT
from testbed.waveforms.nr.symbols import TimeAllocation
from testbed.waveforms.nr.transport import TransportCoder

SUBCARRIERS_PER_BLOCK = 12
MAX_BLOCKS = 275


@dataclass(frozen=True)
class SlotLayout:
    """A SlotLayout says what one user's PUSCH puts on each resource element of a slot.

    It has one layer, with single-symbol DM-RS of type 1. The fields are the keys of [nr]. A grid
    always has 14 symbols, and those outside the allocation are empty.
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
    mapping: str = "A"
    first_symbol: int = 0
    symbols: int = SYMBOLS_PER_SLOT
    dmrs_first_position: int = 2
    n_scid: int = 0
    dmrs_scrambling_id: int | None = None  #: None is the cell's identity, here and below.
    data_scrambling_id: int | None = None
    dc_subcarrier: int | None = None  #: The allocation's subcarrier at DC, if it has one.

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
        self._require("dmrs_first_position", 2, 3)
        self._require("n_scid", 0, 1)
        if problem := self._in_time.problem():
            raise InputError(f"In [nr], {problem}.")

    def _require(self, name: str, lowest: int, highest: int) -> None:
        value = getattr(self, name)
        if not lowest <= value <= highest:
            raise InputError(f"nr.{name} is {value}. Choose a value from {lowest} to {highest}.")

    @property
    def _in_time(self) -> TimeAllocation:
        return TimeAllocation(
            self.mapping,
            self.first_symbol,
            self.symbols,
            self.dmrs_first_position,
            self.dmrs_additional_position,
            self.cdm_groups_without_data,
        )

    @cached_property
    def dmrs_symbols(self) -> tuple[int, ...]:
        return self._in_time.dmrs_symbols

    @property
    def span(self) -> slice:
        """Return the symbols of the slot that the PUSCH takes."""
        return slice(self.first_symbol, self.first_symbol + self.symbols)

    @property
    def dmrs_identity(self) -> int:
        return self.cell_id if self.dmrs_scrambling_id is None else self.dmrs_scrambling_id

    @property
    def data_identity(self) -> int:
        return self.cell_id if self.data_scrambling_id is None else self.data_scrambling_id

    def dmrs(self, slot: int) -> ComplexArray:
        """Return the (DM-RS symbols, 6 * blocks) pilots of that slot of the frame.

        They are QPSK of the Gold sequence (TS 38.211, 6.4.1.1.1), and 3 dB up beside an empty comb.
        """
        reach = self.first_block + self.blocks
        pilots = _pilots(self.dmrs_identity, self.n_scid, int(slot), self.dmrs_symbols, reach)
        boosted: ComplexArray = (
            pilots[:, 6 * self.first_block :] * self.cdm_groups_without_data**0.5
        )
        return boosted

    @cached_property
    def data_mask(self) -> BoolArray:
        """Return (14, 12 * blocks), True on the resource elements that carry data.

        The data fills them subcarrier first, as `grid[data_mask]` does (TS 38.211, 6.3.1.6).
        """
        mask = np.zeros((SYMBOLS_PER_SLOT, SUBCARRIERS_PER_BLOCK * self.blocks), bool)
        mask[self.span] = True
        mask[list(self.dmrs_symbols)] = self.cdm_groups_without_data == 1
        mask[list(self.dmrs_symbols), self.dmrs_comb :: 2] = False
        mask.setflags(write=False)
        return mask

    @cached_property
    def coder(self) -> TransportCoder:
        """Return the coder, scrambled by c_init = rnti 2^15 + n_ID (TS 38.211, 6.3.1.1)."""
        mcs, count = MCS_TABLES[self.mcs_table][self.mcs], int(self.data_mask.sum())
        size = block_size(mcs, self.blocks, count // self.blocks)
        seed = (self.rnti << 15) + self.data_identity
        return TransportCoder(
            size, mcs, count, self.redundancy_version, seed, self.graph_by_actual_rate
        )

    def grid(self, slot: int, payload: IntArray) -> ComplexArray:
        """Return the (14, 12 * blocks) grid of the slot that carries these `coder.size` bits."""
        grid = np.zeros(self.data_mask.shape, complex)
        grid[self.data_mask] = self.coder.symbols(payload)
        grid[list(self.dmrs_symbols), self.dmrs_comb :: 2] = self.dmrs(slot)
        return grid


def dmrs_seed(identity: int | IntArray, slot: int, symbol: int, n_scid: int = 0) -> IntArray:
    """Return c_init of a DM-RS symbol, for each scrambling identity (TS 38.211, 6.4.1.1.1)."""
    n_id, time = np.asarray(identity, np.int64), SYMBOLS_PER_SLOT * slot + symbol + 1
    return np.asarray((2**17 * time * (2 * n_id + 1) + 2 * n_id + n_scid) % 2**31)


@lru_cache(maxsize=512)
def _pilots(
    identity: int, n_scid: int, slot: int, symbols: tuple[int, ...], blocks: int
) -> ComplexArray:
    """Return the (symbols, 6 * blocks) pilots of unit power, from common block 0 on."""
    seeds = [int(dmrs_seed(identity, slot, symbol, n_scid)) for symbol in symbols]
    return np.stack([modulate(gold(seed, 12 * blocks), 2) for seed in seeds])
