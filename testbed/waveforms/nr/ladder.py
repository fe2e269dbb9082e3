"""This module predicts what each MCS needs of a slot's SINRs, for link adaptation.

A block decodes when the mean mutual information of its coded bits reaches what the decoder needs.
On a flat channel that is the SINR at which the modulation's capacity equals the code's rate, plus
a gap that is fitted to our decoder by `python -m tests.benchmarks.nr_decoder fit`.
"""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from analysis.numerics import IntArray, RealArray
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.mcs import MCS_TABLES
from testbed.waveforms.nr.qam import constellation
from testbed.waveforms.nr.transport import TransportCoder

_STEP_DB = 0.2
#: SINRs below this range count as zero, and those above it as its top.
_SINRS_DB = _STEP_DB * np.arange(-250, 401)
_MARGINS_DB = _STEP_DB * np.arange(-300, 451)
#: These are the fitted weights of `gap_terms`.
_GAP_DB = np.array([1.061, -2.389, 1.917, 0.128, -0.151, -0.023, 4.123, 9.82])
#: Uneven SINRs cost the decoder more than their information says. So we ask for the information
#: of a slightly higher SINR and give those dB back, which changes nothing on a flat channel.
_UNEVEN_DB_PER_BIT = 0.04
#: From this SINR on, even 256-QAM carries all of its bits.
_SATURATED_DB = 36
#: The mean over the noise is a Gauss-Hermite sum with this many nodes.
_NOISE_NODES = 24


class McsLadder:
    """An McsLadder judges every MCS of a layout's MCS table, at redundancy version 0."""

    def __init__(self, layout: SlotLayout) -> None:
        indices = range(len(MCS_TABLES[layout.mcs_table]))
        coders = [replace(layout, mcs=index).coder for index in indices]
        #: (n,) payload bits.
        self.sizes: IntArray = np.array([coder.size for coder in coders])
        self._needed, self._needed_alone = np.array([_needed_information(c) for c in coders]).T
        self._symbol_count = layout.coder.symbol_count
        self._orders = np.array([coder.mcs.bits_per_symbol for coder in coders])
        self._code_blocks = np.array([coder.code_blocks for coder in coders])

    def margins_db(self, sinrs: RealArray) -> RealArray:
        """Return for each MCS how many dB these linear SINRs could fall until half the blocks fail.

        Given one SINR for each data symbol, in the order of `grid[data_mask]`, the weakest code
        block decides. Any other number of SINRs is taken as the mix that every code block sees,
        which is too hopeful where a code block covers only a weak part of the band or the slot.
        The result stops near -60 and 90 dB.
        """
        levels_db = 10 * np.log10(np.fmax(np.ravel(sinrs), 1e-30))
        steps = (np.clip(levels_db, _SINRS_DB[0], _SINRS_DB[-1]) - _SINRS_DB[0]) / _STEP_DB
        places = np.rint(steps).astype(int)
        margins = np.full(len(self.sizes), _MARGINS_DB[0])
        if not places.any():
            return margins
        for order in np.unique(self._orders).tolist():
            curve, chosen = _shifted_information(order), self._orders == order
            margins[chosen] = _margins_db(curve, places, self._needed[chosen])
            if len(places) == self._symbol_count:
                for count in np.unique(self._code_blocks[chosen & (self._code_blocks > 1)]):
                    alike = chosen & (self._code_blocks == count)
                    weakest = _weakest_block(curve, places, count, margins[alike].mean())
                    alone = _margins_db(curve, weakest, self._needed_alone[alike])
                    margins[alike] = np.minimum(margins[alike], alone)
            margins[chosen] += _UNEVEN_DB_PER_BIT * order
        return margins


_ladder = lru_cache(maxsize=8)(McsLadder)


def ladder_of(layout: SlotLayout) -> McsLadder:
    """Return the layout's ladder, which is made once for all of its MCSs and versions."""
    return _ladder(replace(layout, mcs=0, redundancy_version=0))


def _margins_db(curve: RealArray, places: IntArray, needed: RealArray) -> RealArray:
    """Return the margins at which the SINRs at these places of `_SINRS_DB` hold what is needed."""
    lowest = max(1, places.min())
    shares = np.bincount(places, minlength=2)[lowest:] / len(places)
    # The mean information at each margin, from the highest margin down.
    mean = np.correlate(curve[lowest : lowest + len(shares) + len(_MARGINS_DB) - 1], shares)
    margins: RealArray = np.interp(needed, mean, _MARGINS_DB[::-1])
    return margins


def _weakest_block(curve: RealArray, places: IntArray, count: int, margin_db: float) -> IntArray:
    """Return the places of the code block that has the least information at that margin."""
    edges = len(places) * np.arange(count + 1) // count
    information = curve[round((_MARGINS_DB[-1] - margin_db) / _STEP_DB) :][places]
    block = np.argmin(np.add.reduceat(information, edges[:-1]) / np.diff(edges))
    return places[edges[block] : edges[block + 1]]


def _rate(coder: TransportCoder) -> float:
    """Return the actual code rate, with the CRCs counted as message."""
    return coder.code_blocks * coder.message_bits / coder.symbol_count / coder.mcs.bits_per_symbol


def capacity_sinr_db(coder: TransportCoder) -> float:
    """Return the flat SINR at which an ideal code of the same rate and modulation would decode."""
    return float(np.interp(_rate(coder), _information(coder.mcs.bits_per_symbol), _SINRS_DB))


def gap_terms(coder: TransportCoder) -> RealArray:
    """Return the (8,) terms whose weighted sum is the decoder's gap to capacity, in dB.

    The model is our own fit. Its last term is there because the unluckiest code block decides.
    """
    rate, order, shortness = _rate(coder), coder.mcs.bits_per_symbol - 2, coder.message_bits**-0.5
    several = np.log(coder.code_blocks) * shortness
    return np.array(
        [1, rate, rate**2, order, order * rate, coder.base_graph - 1, shortness, several]
    )


def _needed_information(coder: TransportCoder) -> RealArray:
    """Return the (2,) bits per coded bit for all code blocks to pass, and for one alone."""
    order, gaps_db = coder.mcs.bits_per_symbol, gap_terms(coder) * _GAP_DB
    threshold_db = capacity_sinr_db(coder) + gaps_db.sum() + _UNEVEN_DB_PER_BIT * order
    thresholds_db = [threshold_db, threshold_db - gaps_db[-1]]
    return np.asarray(np.interp(thresholds_db, _SINRS_DB, _information(order)))


@cache
def _shifted_information(bits_per_symbol: int) -> RealArray:
    """Return `_information`, continued to every SINR less every margin."""
    steps = np.arange(len(_SINRS_DB) + len(_MARGINS_DB))
    levels_db = _SINRS_DB[0] - _MARGINS_DB[-1] + _STEP_DB * steps
    curve: RealArray = np.interp(levels_db, _SINRS_DB, _information(bits_per_symbol), left=0)
    return curve


@cache
def _information(bits_per_symbol: int) -> RealArray:
    """Return the mutual information per coded bit at each of `_SINRS_DB`.

    It is the textbook capacity of bit-interleaved modulation, 1 - E log2(sum over all x of p(y | x)
    / sum over x with the sent bit of p(y | x)), averaged over the bits of one axis.
    """
    levels, labels = np.unique(constellation(bits_per_symbol).real, return_index=True)
    bits = (labels[:, None] >> np.arange(1, bits_per_symbol, 2)) & 1
    noise, weights = np.polynomial.hermite.hermgauss(_NOISE_NODES)
    levels_db = _SINRS_DB[_SINRS_DB < _SATURATED_DB][::2]
    amplitudes = 10 ** (levels_db[:, None, None] / 20)
    entropy = np.zeros(len(levels_db))
    for level, own in zip(levels, bits, strict=True):
        distances = amplitudes * (level - levels) + noise[:, None]
        likelihoods = np.exp(-np.minimum(distances**2, 200))
        odds = likelihoods.sum(axis=-1, keepdims=True) / (likelihoods @ (bits == own))
        entropy += np.log2(odds).mean(axis=-1) @ weights / weights.sum() / len(levels)
    curve: RealArray = np.interp(_SINRS_DB, levels_db, 1 - entropy)
    return curve
