"""This module tells from a capture's first slots what is wrong with its settings or its combs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from analysis.numerics import ComplexArray, decibels, power, sample_covariance
from testbed.waveforms.nr.ladder import McsLadder
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.mcs import MCS_TABLES
from testbed.waveforms.nr.qam import constellation
from testbed.waveforms.nr.received_slot import Equalized, ReceivedSlot

#: A slot with this much SINR to spare cannot have failed for want of it.
AMPLE_MARGIN_DB = 4.0
#: The combs differ if their covariances are this far apart, as a share of their sizes.
COMB_DIFFERENCE = 0.15
#: The modulation is judged on this many of the clearest symbols, which bounds the time.
JUDGED_SYMBOLS = 1000
#: The predicted SINR may be too high, so it is also tried at these shares, down to -9 dB.
SINR_SHARES = (1, 0.5, 0.25, 0.125)
#: Modulations within this log-likelihood a symbol of the best are too close to rule out.
CLOSE_LOG_LIKELIHOOD = 0.1
#: This many times the distance that chance gives is taken off, so that equal combs never differ.
CHANCE_MARGIN = 3
MODULATION_NAMES = {2: "QPSK", 4: "16-QAM", 6: "64-QAM", 8: "256-QAM"}


def _likely_bits(seen: Equalized) -> list[int]:
    """Return the bits a symbol of each modulation that the output could be, the likeliest first."""
    from scipy.special import logsumexp

    clearest = np.argsort(-seen.sinrs, axis=None)[:JUDGED_SYMBOLS]
    symbols, sinrs = (one.ravel()[clearest, None] for one in (seen.symbols, seen.sinrs))

    def likelihood(bits: int) -> float:
        distances = sinrs * power(symbols - constellation(bits))
        return max(
            float(logsumexp(-share * distances, axis=1).mean() + np.log(share / 2**bits))
            for share in SINR_SHARES
        )

    scores = {bits: likelihood(bits) for bits in MODULATION_NAMES}
    ranked = sorted(scores, key=lambda bits: -scores[bits])
    return [bits for bits in ranked if scores[bits] > scores[ranked[0]] - CLOSE_LOG_LIKELIHOOD]


def _other_layouts(layout: SlotLayout, bits: Sequence[int]) -> Iterator[SlotLayout]:
    """Yield the layout at every other MCS of those modulations, from its own MCS table first."""
    tried = {layout.coder.mcs}
    for table in sorted(MCS_TABLES, key=lambda table: table != layout.mcs_table):
        for index, scheme in enumerate(MCS_TABLES[table]):
            if scheme.bits_per_symbol in bits and scheme not in tried:
                tried.add(scheme)
                yield replace(layout, mcs=index, mcs_table=table)


def why_nothing_decodes(slots: Sequence[ReceivedSlot]) -> str | None:
    """Return the likely cause, a wrong setting or too low an SINR, or None if a slot decodes."""
    if not slots or any(one.decoded.passed for one in slots):
        return None
    layout, ladder = slots[0].layout, McsLadder(slots[0].layout)
    # The DM-RS alone sets these weights, so a wrong modulation cannot spoil them.
    outputs = [one.equalize_by_dmrs() for one in slots]
    margins = [ladder.margins_db(slots[0].in_order(one.sinrs))[layout.mcs] for one in outputs]
    best, seen = slots[int(np.argmax(margins))], outputs[int(np.argmax(margins))]
    bits, given = _likely_bits(seen), f"nr.mcs = {layout.mcs} of table {layout.mcs_table}"
    symbols, sinrs = best.in_order(seen.symbols), best.in_order(seen.sinrs)
    blameless = "This is no fault of the estimators, and their BLER and goodput mean nothing"
    for other in _other_layouts(layout, bits):
        if other.coder.decode(symbols, sinrs).passed:
            return (
                f"The MCS is likely wrong: no slot decodes with {given}, but one does with "
                f"nr.mcs = {other.mcs} and nr.mcs_table = {other.mcs_table}. {blameless} until "
                "you set those."
            )
    level = f"about {decibels(np.median(seen.sinrs)):z.0f} dB"
    if max(margins) < AMPLE_MARGIN_DB:
        return (
            f"None of the first slots decodes, and their SINR, {level} at best, leaves little or "
            f"no room for {given}. Without the bits, the SINRs are measured blind, and read low. "
            "Send a lower MCS, or more power."
        )
    also = (
        ""
        if layout.coder.mcs.bits_per_symbol in bits
        else f" The symbols look like {MODULATION_NAMES[bits[0]]}, so check nr.mcs too."
    )
    return (
        f"The RNTI is likely wrong: the slots are found, but none decodes with nr.rnti = "
        f"{layout.rnti}, although the SINR is {level}. {blameless} until it is right.{also} "
        "If it is right, check the allocation, the DM-RS settings and the redundancy version."
    )


def _distance(first: ComplexArray, second: ComplexArray) -> float:
    """Return |A - B|^2 / (|A|^2 + |B|^2), less what chance adds, in the Frobenius norm.

    A and B are the sample covariances of `first` and `second`, each (elements, samples).
    """
    one, other = sample_covariance(first), sample_covariance(second)
    chance = sum((power(x).sum(axis=0) ** 2).mean() / x.shape[1] for x in (first, second))
    excess = power(one - other).sum() - CHANCE_MARGIN * chance
    return float(excess / (power(one).sum() + power(other).sum()))


def how_the_combs_differ(slots: Sequence[ReceivedSlot]) -> str | None:
    """Return a warning if the interference on the user's comb is not that on the empty one."""
    if not slots or not slots[0].samples.empty.size:
        return None
    combs = [
        (one.samples.cancelled(one.samples.without(one.channel.response), 2), one.samples.empty)
        for one in slots
    ]
    pairs = [(np.concatenate(a, axis=1), b.reshape(len(b), -1)) for a, b in combs]
    if np.median([_distance(*pair) for pair in pairs]) < COMB_DIFFERENCE:
        return None
    ours, empty = np.mean([[power(comb).mean() for comb in pair] for pair in pairs], axis=0)
    return (
        "The interference on the user's DM-RS comb differs from that on the empty comb, as it "
        "does when a neighbour's DM-RS sits on one comb only. In power, the first is "
        f"{decibels(ours / empty):+z.1f} dB from the second. The data meets both, so "
        "--snapshots-from both, the default, is the fair choice."
    )
