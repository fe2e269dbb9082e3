"""This module codes a transport block as QAM and back (TS 38.212, 6.2; TS 38.211, 6.3.1)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray
from testbed.errors import InputError
from testbed.waveforms.nr import qam
from testbed.waveforms.nr.crc import CRC16, CRC24A, CRC24B, Crc
from testbed.waveforms.nr.ldpc import LIFTING_SETS, LdpcCode, ldpc_code
from testbed.waveforms.nr.mcs import Mcs
from testbed.waveforms.nr.sequences import gold

#: The column at which each redundancy version starts, by base graph (Table 5.4.2.1-2).
_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
#: Graph 2 fills this many columns with a message of up to this many bits (5.2.2).
_GRAPH_2_COLUMNS = ((192, 6), (560, 8), (640, 9), (math.inf, 10))


@dataclass(frozen=True, eq=False)
class Decoded:
    """A Decoded is the outcome of decoding one transport block."""

    passed: bool  #: Every CRC holds.
    payload: IntArray  #: (size,) bits, which mean nothing unless `passed`.
    iterations: int  #: Of the code block that took the most.
    #: It passed only with the opposite `graph_by_actual_rate`, so that is what the sender uses.
    other_graph: bool = False


@dataclass(frozen=True)
class TransportCoder:
    """A TransportCoder encodes and decodes `size` payload bits on `symbol_count` QAM symbols.

    The sizes and rates in its rules are the standard's, from the clause that each names.
    """

    size: int  #: Payload bits.
    mcs: Mcs
    symbol_count: int
    redundancy_version: int = 0
    scrambling_seed: int = 0
    #: The standard chooses the base graph by the payload and the target rate (6.2.2). Sionna counts
    #: the CRC in and takes the actual rate, which gives the other graph for some short blocks.
    graph_by_actual_rate: bool = False

    @property
    def base_graph(self) -> int:
        """Return the LDPC base graph, 1 or 2 (TS 38.212, 6.2.2)."""
        bits, rate = self.size, self.mcs.rate
        if self.graph_by_actual_rate and self.crc == CRC16:
            bits += CRC16.length
            rate = bits / (self.symbol_count * self.mcs.bits_per_symbol)
        return 2 if bits <= 292 or rate <= 0.25 or (bits <= 3824 and rate <= 0.67) else 1

    @property
    def crc(self) -> Crc:
        """Return the CRC of the whole transport block (TS 38.212, 6.2.1)."""
        return CRC24A if self.size > 3824 else CRC16

    @property
    def code_blocks(self) -> int:
        """Return how many code blocks the transport block is split into (TS 38.212, 5.2.2)."""
        bits, longest = self.size + self.crc.length, 8448 if self.base_graph == 1 else 3840
        return 1 if bits <= longest else math.ceil(bits / (longest - CRC24B.length))

    @property
    def message_bits(self) -> int:
        """Return the bits of one code block, with its CRC and without filler."""
        share = (self.size + self.crc.length) // self.code_blocks
        return share + (CRC24B.length if self.code_blocks > 1 else 0)

    @cached_property
    def code(self) -> LdpcCode:
        """Return the code with the smallest lifting that holds a code block (TS 38.212, 5.2.2)."""
        bits = self.message_bits
        columns = 22
        if self.base_graph == 2:
            columns = next(count for longest, count in _GRAPH_2_COLUMNS if bits <= longest)
        return ldpc_code(self.base_graph, min(z for z in LIFTING_SETS if z * columns >= bits))

    @cached_property
    def _positions(self) -> IntArray:
        """Return where each sent bit lies in the codewords, which are laid end to end.

        This is the bit selection and the interleaving of TS 38.212, 5.4.2.
        """
        code, count = self.code, self.code_blocks
        length = code.width * code.lifting
        start = _VERSION_STARTS[self.base_graph][self.redundancy_version] * code.lifting
        ring = np.roll(np.arange(2 * code.lifting, length), -start)
        ring = ring[(ring < self.message_bits) | (ring >= code.message_columns * code.lifting)]
        parts = []
        for block in range(count):
            shape = self.mcs.bits_per_symbol, (self.symbol_count + block) // count
            parts.append(np.resize(ring, shape).T.ravel() + block * length)
        return np.concatenate(parts)

    @cached_property
    def _scrambling(self) -> IntArray:
        return gold(self.scrambling_seed, self.symbol_count * self.mcs.bits_per_symbol)

    def coded_bits(self, payload: IntArray) -> IntArray:
        """Return the bits that are sent for (size,) payload bits, before scrambling.

        The steps are the CRC, segmentation, LDPC coding and rate matching of TS 38.212, 6.2.
        """
        if np.shape(payload) != (self.size,):
            raise InputError(
                f"This transport block holds {self.size} bits, "
                f"but the payload has the shape {np.shape(payload)}."
            )
        messages = self.crc.attach(np.asarray(payload, np.uint8)).reshape(self.code_blocks, -1)
        if self.code_blocks > 1:
            messages = CRC24B.attach(messages)
        bits: IntArray = self.code.encode(messages).ravel()[self._positions]
        return bits

    def symbols(self, payload: IntArray) -> ComplexArray:
        """Return the (symbol_count,) scrambled symbols, of unit mean power (TS 38.211, 6.3.1)."""
        return qam.modulate(self.coded_bits(payload) ^ self._scrambling, self.mcs.bits_per_symbol)

    def soft_codewords(self, symbols: ComplexArray, sinrs: RealArray) -> RealArray:
        """Return (code_blocks, codeword bits) log-likelihood ratios, with zeros for unsent bits."""
        sinrs = np.broadcast_to(sinrs, np.shape(symbols)).ravel()
        ratios = qam.soft_bits(np.ravel(symbols), sinrs, self.mcs.bits_per_symbol)
        ratios *= 1 - 2 * self._scrambling.view(np.int8)
        total = self.code_blocks * self.code.width * self.code.lifting
        return np.bincount(self._positions, ratios, total).reshape(self.code_blocks, -1)

    def decode(self, symbols: ComplexArray, sinrs: RealArray) -> Decoded:
        """Decode (symbol_count,) equalized, unbiased symbols, given the linear SINR of each.

        Only the ratios between the SINRs matter. The first code block that fails ends the work.
        Where senders disagree on the base graph, both are tried.
        """
        result = self.decode_own_graph(symbols, sinrs)
        if not result.passed and self._other.base_graph != self.base_graph:
            second = self._other.decode_own_graph(symbols, sinrs)
            if second.passed:
                return replace(second, other_graph=True)
        return result

    @cached_property
    def _other(self) -> "TransportCoder":
        return replace(self, graph_by_actual_rate=not self.graph_by_actual_rate)

    def decode_own_graph(self, symbols: ComplexArray, sinrs: RealArray) -> Decoded:
        """Decode as `decode` does, but with this coder's base graph alone."""
        from testbed.waveforms.nr.decoder import decode_block, rescaled

        count, length = self.code_blocks, self.message_bits
        weights = (CRC24B if count > 1 else self.crc).weights(length)
        messages = np.zeros((count, (self.size + self.crc.length) // count), np.uint8)
        passed, most = False, 0
        for message, ratios in zip(messages, self.soft_codewords(symbols, sinrs), strict=True):
            passed, bits, iterations = decode_block(self.code, rescaled(ratios, length), weights)
            message[:], most = bits[: len(message)], max(most, iterations)
            if not passed:
                break
        whole = messages.ravel()
        return Decoded(passed and self.crc.holds(whole), whole[: self.size], most)
