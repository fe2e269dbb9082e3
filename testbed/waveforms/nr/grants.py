"""This module finds the grant with which a slot was sent, or says why the slot cannot be scored.

It uses only combiners of its own, so the answer is the same whichever estimators are scored.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, power
from testbed.waveforms.nr.dmrs_samples import PILOTS_PER_BLOCK, by_block
from testbed.waveforms.nr.ladder import ladder_of
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.mcs import MCS_TABLES
from testbed.waveforms.nr.qam import constellation
from testbed.waveforms.nr.received_slot import Equalized, ReceivedSlot

#: A slot with this much SINR to spare cannot have failed for want of it.
SPARE_DB = 4.0
#: An MCS that the SINR misses by more than this cannot decode, and is not tried.
HOPELESS_DB = 2.0
#: The redundancy versions, in the order in which schedulers use them.
VERSIONS = (0, 2, 3, 1)
#: The data may bear out only a share of the predicted SINR. These are tried, down to -12 dB.
SINR_SHARES = 0.5 ** np.array([0, 0.5, 1, 1.5, 2, 3, 4])
#: The modulation is judged on about this many symbols, which bounds the time.
JUDGED_SYMBOLS = 3000
#: A log-likelihood ratio of this much settles a question, at odds of 20,000 to 1.
EVIDENCE = 10.0
#: The user is absent where all that is heard is 12 dB under its level elsewhere, which is this
#: quantile over the blocks. Interference only adds power, so it cannot look like that.
ABSENT_SHARE, PRESENT_QUANTILE = 1 / 16, 0.9
#: A symbol is empty if the combiner's output, which should be 1, has less than this power.
EMPTY_SYMBOL_POWER = 0.25

OTHER_ALLOCATION = "the user left some of the allocation's blocks or symbols empty"
NO_GRANT_FITS = (
    "no MCS or redundancy version decodes, as with control information, a retransmission that "
    "cannot be decoded alone, a far higher MCS, a larger allocation or another RNTI"
)


@dataclass(frozen=True)
class Granted:
    """A Granted is a slot with the layout that it was most likely sent with.

    other_grant: the MCS and the redundancy version in words, if it decodes with others than those
        configured. set_aside: the reason, if it fails with SINR to spare.
    """

    received: ReceivedSlot
    other_grant: str | None = None
    set_aside: str | None = None


@dataclass(frozen=True)
class _Fit:
    """A _Fit says how well one modulation explains a combiner's output.

    evidence: the log-likelihood ratio to Gaussian noise.
    share: how much of the predicted SINR the worst OFDM symbol bears out.
    """

    evidence: float
    share: float


def _fit(symbols: ComplexArray, sinrs: RealArray, times: RealArray, bits: int) -> _Fit:
    """Fit the SINR of each OFDM symbol by maximum likelihood, for that many bits a symbol.

    A burst of interference between the DM-RS symbols lowers it, though no covariance foretold it.

    symbols, sinrs: (blocks, data of a block). times: (data of a block,), the OFDM symbols.
    """
    levels, alike = np.unique(constellation(bits).real), times[:, None] == np.unique(times)
    kept = sinrs > 0  # An erased subcarrier counts for nothing.
    counts = np.maximum(kept.sum(axis=0) @ alike, 1)
    distances = (np.stack([symbols.real, symbols.imag])[..., None] - levels) ** 2
    nearest = distances.min(axis=-1)
    # The error is at least the distance to the nearest point, so the search starts from there.
    most = 1 / np.maximum((sinrs * nearest).sum(axis=(0, 1)) @ alike / counts, 1)
    sinrs = sinrs * (alike @ most)
    farther = (sinrs[..., None] * (nearest[..., None] - distances)).astype(np.float32)
    each = [
        np.log(np.exp(share * farther).mean(axis=-1)).sum(axis=0)
        + np.log(np.where(kept, share * sinrs, 1))
        - share * sinrs * nearest.sum(axis=0)
        for share in SINR_SHARES.tolist()
    ]
    likelihoods = np.sum(each, axis=1) @ alike
    gaussian = -counts * (1 + np.log(power(symbols).sum(axis=0) @ alike / counts + 1e-300))
    evidence = float((likelihoods.max(axis=0) - gaussian).sum())
    return _Fit(evidence, float((most * SINR_SHARES[likelihoods.argmax(axis=0)]).min()))


def _occupied(received: ReceivedSlot, seen: Equalized) -> tuple[BoolArray, BoolArray]:
    """Return on which (blocks,) the user sends, and on which of the (data of a block,)."""
    heard = power(by_block(received.samples.pilots, PILOTS_PER_BLOCK).mean(axis=3)).mean(
        axis=(1, 2)
    )
    user = power(received.channels).mean(axis=(1, 2)) * received.samples.amplitude**2
    strong = heard >= ABSENT_SHARE * np.quantile(np.minimum(user, heard), PRESENT_QUANTILE)
    # An allocation has no holes, so a gap inside it is a fade.
    blocks = np.logical_or.accumulate(strong) & np.logical_or.accumulate(strong[::-1])[::-1]
    times, outputs = received.places[0], power(seen.symbols[blocks]).mean(axis=0)
    alike = times[:, None] == times
    return blocks, outputs @ alike >= EMPTY_SYMBOL_POWER * alike.sum(axis=0)


def _layouts(layout: SlotLayout, bits: int) -> Iterator[SlotLayout]:
    """Yield the layout at each MCS of that modulation, from its own table first."""
    tried = set()
    for table in sorted(MCS_TABLES, key=lambda table: table != layout.mcs_table):
        for index, scheme in enumerate(MCS_TABLES[table]):
            if scheme.bits_per_symbol == bits and scheme not in tried:
                tried.add(scheme)
                yield replace(layout, mcs=index, mcs_table=table)


def _margins_db(layouts: list[SlotLayout], sinrs: RealArray) -> list[float]:
    """Return each layout's margin at those SINRs, which are in the order of sending."""
    ladders = {one.mcs_table: ladder_of(one) for one in layouts}
    margins = {table: ladder.margins_db(sinrs) for table, ladder in ladders.items()}
    return [float(margins[one.mcs_table][one.mcs]) for one in layouts]


def _search(received: ReceivedSlot, bits: int) -> Granted | None:
    """Return the slot with the grant of that modulation that decodes, or None if none does."""
    layouts = list(_layouts(received.layout, bits))
    alike = bits == received.layout.coder.mcs.bits_per_symbol
    seen = (received if alike else replace(received, layout=layouts[0])).refined
    symbols, sinrs = received.in_order(seen.symbols), received.in_order(seen.sinrs)
    margins = _margins_db(layouts, sinrs)
    hopeful = [one for one, margin in zip(layouts, margins, strict=True) if margin > -HOPELESS_DB]
    for version in VERSIONS:
        for layout in (replace(one, redundancy_version=version) for one in hopeful):
            if layout != received.layout and layout.coder.decode(symbols, sinrs).passed:
                words = f"MCS {layout.mcs} of table {layout.mcs_table}"
                words += f" at redundancy version {version}" if version else ""
                return Granted(replace(received, layout=layout), other_grant=words)
    return None


def find_grant(received: ReceivedSlot) -> Granted:
    """Return the slot as configured, or with another grant that decodes, or set aside.

    A slot that does not decode is set aside only if its constellation can be seen, and even its
    worst OFDM symbol shows SINR to spare. Any doubt leaves it in, as a failure.
    """
    if received.decoded.passed:
        return Granted(received)
    # The DM-RS alone sets these weights, so a wrong modulation cannot spoil them.
    layout, seen = received.layout, received.equalize_by_dmrs()
    blocks, data = _occupied(received, seen)
    if not data.any():
        return Granted(received)
    step = -(-int(blocks.sum() * data.sum()) // JUDGED_SYMBOLS)
    judged = np.ix_(np.flatnonzero(blocks)[::step], np.flatnonzero(data))
    output = seen.symbols[judged], seen.sinrs[judged], received.places[0][data]
    modulations = {one.bits_per_symbol for table in MCS_TABLES.values() for one in table}
    fits = {bits: _fit(*output, bits) for bits in sorted(modulations)}
    best = max(one.evidence for one in fits.values())
    likely = [bits for bits, one in fits.items() if one.evidence > best - EVIDENCE]
    for bits in likely:
        if found := _search(received, bits):
            return found
    own = layout.coder.mcs.bits_per_symbol
    bits = own if own in likely else max(likely)
    looks_like = layout if bits == own else next(_layouts(layout, bits))
    occupied, sinrs = np.ix_(blocks, data), np.empty(seen.sinrs.shape)
    borne_out = seen.sinrs[occupied] * fits[bits].share
    # A few clean blocks must not make up for a band that is mostly jammed.
    sinrs[:] = median = np.median(borne_out)
    sinrs[occupied] = np.minimum(borne_out, median)
    if (
        best < EVIDENCE
        or min(_margins_db([layout, looks_like], received.in_order(sinrs))) < SPARE_DB
    ):
        return Granted(received)
    reason = NO_GRANT_FITS if blocks.all() and data.all() else OTHER_ALLOCATION
    return Granted(received if bits == own else replace(received, layout=looks_like), None, reason)
