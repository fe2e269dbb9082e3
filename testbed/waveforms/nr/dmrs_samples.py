"""This module splits a slot's DM-RS symbols into the user's pilots and snapshots without it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray, power, sample_covariance
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.ofdm.pilots import spread

PILOTS_PER_BLOCK = 6
#: The whole slot's covariance comes from about this many subcarriers, which bounds the time.
HEARD_SUBCARRIERS = 300


def by_block(values: ComplexArray, width: int) -> ComplexArray:
    """Rearrange (..., symbols, blocks * width) as (blocks, ..., symbols, width)."""
    return np.moveaxis(values.reshape(*values.shape[:-1], -1, width), -2, 0)


def polynomials(known: IntArray, wanted: IntArray) -> RealArray:
    """Return the polynomials that are orthonormal on the points `known`, at the points `wanted`.

    The result is (wanted, known), with the degree rising along its second axis.
    """
    centre, half = known.mean(), max(np.ptp(known) / 2, 1)
    given, asked = (np.vander((x - centre) / half, len(known), True) for x in (known, wanted))
    return np.asarray(asked @ np.linalg.inv(np.linalg.qr(given)[1]))


@cache
def _ripples(symbols: tuple[int, ...], least_degree: int) -> RealArray:
    """Return (symbols * 6, patterns) orthonormal patterns on a block's pilots, the fastest first.

    The faster a pattern alternates in frequency and time, the less of a smooth channel it holds.
    """
    times, places = np.array(symbols), np.arange(PILOTS_PER_BLOCK)
    patterns = np.kron(polynomials(times, times), polynomials(places, places))
    degrees = np.add.outer(np.arange(len(times)), places).ravel()
    order = np.argsort(-degrees, kind="stable")
    return np.asarray(patterns[:, order[degrees[order] >= least_degree]])


@dataclass(frozen=True)
class DmrsSamples:
    """DmrsSamples are what the two combs of a slot's DM-RS symbols received.

    pilots: (elements, DM-RS symbols, 6 * blocks), with the sequence's phases taken off.
    empty: the same on the other comb, if the user leaves that empty; else it has no symbols.
    symbols: the numbers of the DM-RS symbols in the slot.
    amplitude: of a pilot, over that of a data symbol. comb: the first pilot's subcarrier.
    heard: (elements, elements), the covariance of the whole slot, with the user in it.
    """

    pilots: ComplexArray
    empty: ComplexArray
    symbols: tuple[int, ...]
    amplitude: float
    comb: int
    heard: ComplexArray

    @classmethod
    def of(cls, grid: ComplexArray, layout: SlotLayout, slot: int) -> "DmrsSamples":
        """Take the samples from the (elements, 14, 12 * blocks) grid of slot number `slot`."""
        symbols, sequence, comb = tuple(layout.dmrs_symbols), layout.dmrs(slot), layout.dmrs_comb
        rows, amplitude = grid[:, list(symbols)], float(np.sqrt(power(sequence).mean()))
        pilots = rows[:, :, comb::2] * (sequence.conj() / amplitude)
        empty_symbols = len(symbols) if layout.cdm_groups_without_data == 2 else 0
        empty = rows[:, :empty_symbols, 1 - comb :: 2]
        step = -(-grid.shape[2] // HEARD_SUBCARRIERS) | 1
        heard = grid[:, layout.span, ::step].reshape(len(grid), -1)
        pilots, empty = pilots.astype(complex), empty.astype(complex)
        return cls(pilots, empty, symbols, amplitude, comb, sample_covariance(heard))

    def without(self, channel: ComplexArray) -> ComplexArray:
        """Return the pilots less the user, whose channel is (elements, 14, 12 * blocks)."""
        return self.pilots - self.amplitude * channel[:, list(self.symbols), self.comb :: 2]

    def cancelled(self, pilots: ComplexArray, least_degree: int) -> ComplexArray:
        """Return (blocks, elements, snapshots), with polynomials below that degree projected out.

        The patterns are orthonormal, so the snapshots are independent, and keep their covariance.
        """
        blocks = by_block(pilots, PILOTS_PER_BLOCK)
        return blocks.reshape(*blocks.shape[:2], -1) @ _ripples(self.symbols, least_degree)

    @property
    def empty_snapshots(self) -> ComplexArray:
        """Return the empty comb as (blocks, elements, snapshots). Any first few span the block."""
        if not self.empty.size:
            return np.empty((self.pilots.shape[2] // PILOTS_PER_BLOCK, len(self.pilots), 0))
        return np.array([spread(block) for block in by_block(self.empty, PILOTS_PER_BLOCK)])
