"""This module turns a slot's grid into snapshots, channels, SINRs and decoded bits."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from analysis.numerics import ComplexArray, RealArray, inner, power
from testbed.config.tables import AnalysisConfig
from testbed.errors import InputError
from testbed.waveforms.base import Blocks
from testbed.waveforms.decoding import Decoding, Findings
from testbed.waveforms.nr.combs import data_meets_more, telling_combs
from testbed.waveforms.nr.dmrs_samples import PILOTS_PER_BLOCK, DmrsSamples
from testbed.waveforms.nr.grants import Granted, find_grant
from testbed.waveforms.nr.ladder import McsLadder, ladder_of
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SlotLayout
from testbed.waveforms.nr.options import AnalysisOptions
from testbed.waveforms.nr.received_slot import Equalized, ReceivedSlot

#: About this many symbols of a slot are kept, which is enough to draw a constellation.
SHOWN_SYMBOLS = 1500
#: A power is kept above this share of the signal, so that a noiseless slot has a finite SINR.
FLOOR_SHARE = 1e-12
#: The decoder rescales its soft bits, so the best of these scales counts: 20 dB either way.
SOFT_BIT_SCALES = np.geomspace(1e-2, 1e2, 61)
UNSEEN_INTERFERENCE = (
    "the data meets interference that no DM-RS symbol shows, so the snapshots do not hold it and "
    "no estimator can null it. A neighbour may send on only some symbols, or the user's channel "
    "may change too fast. More DM-RS symbols (nr.dmrs_additional_position) may help"
)


def snapshots_per_block(layout: SlotLayout) -> int:
    """Return the snapshots in a block's DM-RS symbols. Cancelling the user takes one sample."""
    return PILOTS_PER_BLOCK * len(layout.dmrs_symbols) * layout.cdm_groups_without_data - 1


def _snapshots(received: ReceivedSlot, source: str, telling: set[str], count: int) -> ComplexArray:
    """Return (blocks, elements, at least `count` snapshots) from the combs that `source` names.

    With both combs the snapshots alternate, so that any first T take half from each. But if only
    one of them is `telling`, "auto" takes all of that one first.
    """
    samples = received.samples
    combs = {"dmrs": samples.cancelled(samples.without(received.channel.response), 1)}
    if samples.empty.size:
        combs = {"empty": samples.empty_snapshots} | combs
    if source == "empty" and source not in combs:
        raise InputError(
            "--snapshots-from is empty, but with nr.cdm_groups_without_data = 1 the user's data "
            "fills the other comb. Leave the option out."
        )
    chosen = {name: one for name, one in combs.items() if source in (name, "both", "auto")}
    ranks = np.concatenate([np.arange(one.shape[2]) for one in chosen.values()])
    if count > len(ranks):
        raise InputError(
            f"{count} snapshots were asked for, but with --snapshots-from {source} a "
            f"block holds at most {len(ranks)}. Lower --snapshots, or take them from both combs."
        )
    waits = [source == "auto" and name not in telling for name in chosen]
    later = np.repeat(waits, [one.shape[2] for one in chosen.values()])
    return np.concatenate(list(chosen.values()), axis=2)[:, :, np.lexsort((ranks, later))]


def _findings(granted: Granted, source: str, telling: set[str]) -> Findings:
    """Return what the user should know of this slot, whichever estimators are scored."""
    remarks = []
    if (
        source != "auto"
        and telling
        and telling != ({"dmrs", "empty"} if source == "both" else {source})
    ):
        harm = "half of the snapshots lack it" if source == "both" else "the snapshots lack it"
        remarks.append(
            f"a neighbour's DM-RS is on one comb only, and with --snapshots-from {source} {harm}. "
            "Use --snapshots-from auto"
        )
    if not granted.set_aside and data_meets_more(granted.received):
        remarks.append(UNSEEN_INTERFERENCE)
    return Findings(granted.other_grant, granted.set_aside, tuple(remarks))


def _clean(samples: DmrsSamples, channel: ComplexArray) -> ComplexArray:
    """Return (elements, samples) without the slowest patterns, where a strong user would leak."""
    cancelled = samples.cancelled(samples.without(channel), 2)
    return np.concatenate(np.concatenate([cancelled, samples.empty_snapshots], axis=2), axis=1)


def interference(grid: ComplexArray, layout: SlotLayout, slot: int) -> ComplexArray:
    """Return the (elements, samples) of an (elements, 14, 12 * blocks) grid that lack the user."""
    received = ReceivedSlot.of(grid, layout, slot)
    return _clean(received.samples, received.channel.response)


def _sinrs(outputs: ComplexArray, models: ComplexArray, variances: RealArray) -> RealArray:
    """Return each block's linear SINR, by a least-squares fit of the user to the outputs.

    With n outputs and m terms, it is (fitted energy * (n - m - 1) / residual energy - m) / n, our
    own correction of the plain ratio's bias.

    outputs: (blocks, data). models: (blocks, data, terms), of which the user is a weighted sum.
    variances: (blocks, terms, terms), the models' own uncertainty.
    """
    count, terms = models.shape[1:]
    across = models.conj().swapaxes(1, 2)
    matched, gram = across @ outputs[:, :, None], across @ models + variances
    gram = gram + (FLOOR_SHARE * gram[:, :1, :1].real + 1e-300) * np.eye(terms)
    fitted = inner(matched, np.linalg.solve(gram, matched))[:, 0].real
    rest = np.maximum(power(outputs).sum(axis=1) - fitted, FLOOR_SHARE * fitted + 1e-300)
    # Each term takes a degree of freedom from the disturbance, and adds as much to the signal.
    return np.asarray(np.maximum((fitted * (count - terms - 1) / rest - terms) / count, 0))


class _Meter:
    """A _Meter measures the SINR of fixed weights on a slot's data.

    The gain may be a parabola across a block and a line in time, as an equalizer's may.
    """

    def __init__(self, received: ReceivedSlot) -> None:
        time, frequency = (np.interp(x, (0, x.max()), (-1, 1)) for x in received.places)
        shapes, sent = np.column_stack([time**0, frequency, frequency**2, time]), received.sent
        self._models = sent.means[:, :, None] * shapes
        self._variances = shapes.T @ (sent.variances[:, :, None] * shapes)
        self._subcarriers = received.places[1]

    def sinr(self, data: ComplexArray, block: int | None, weights: ComplexArray) -> float:
        """Return the linear SINR in that block, or over the whole band for None.

        data: (blocks, elements, data). weights: (elements,) or (elements, subcarriers).
        """
        where = slice(None) if block is None else slice(block, block + 1)
        if weights.ndim == 1:
            outputs = weights.conj() @ data[where]
        else:
            each = weights.reshape(len(weights), -1, SUBCARRIERS_PER_BLOCK)[:, :, self._subcarriers]
            outputs = inner(each.swapaxes(0, 1), data[where])
        sinrs = _sinrs(outputs, self._models[where], self._variances[where])
        disturbances = power(outputs).sum(axis=1) / (1 + sinrs)
        return float(sinrs @ disturbances / max(disturbances.sum(), 1e-300))


def sinr_meter(
    lined_up: ComplexArray, layout: SlotLayout, slot: int, *grids: ComplexArray
) -> Callable[[int, int | None, ComplexArray], float]:
    """Return a function that measures weights on `grids`, which are other forms of one slot.

    What was sent comes from `lined_up`. The function takes a grid's number, a block's (None for the
    whole band) and the weights, and returns the linear SINR.
    """
    received = ReceivedSlot.of(lined_up, layout, slot)
    meter, forms = _Meter(received), [received.data_of(grid) for grid in grids]
    return lambda form, block, weights: meter.sinr(forms[form], block, weights)


def _decoder_sinrs(received: ReceivedSlot, seen: Equalized) -> RealArray:
    """Return the SINR of each (block, data of a block), as it counts for the decoder.

    The errors are measured in each block. Soft bits that are weighted wrongly from block to block
    lose more, and that loss is taken from the generalized mutual information.
    """
    sent, predicted = received.sent, seen.sinrs.mean(axis=1).clip(1e-300)
    shape = seen.sinrs / predicted[:, None]
    models, variances = np.sqrt(shape) * sent.means, (shape * sent.variances).sum(axis=1)
    reached = _sinrs(np.sqrt(shape) * seen.symbols, models[:, :, None], variances[:, None, None])
    matched = np.log1p(reached).sum()
    if matched <= 0:
        return np.zeros(shape.shape)
    errors = (shape * (power(seen.symbols - sent.means) + sent.variances)).mean(axis=1)
    outputs = (shape * power(seen.symbols)).mean(axis=1)
    scales = SOFT_BIT_SCALES[:, None] * predicted / (predicted * errors).mean()
    informations = np.log1p(scales) + scales * (outputs / (1 + scales) - errors)
    share = np.clip(informations.sum(axis=1).max() / matched, 0, 1)
    return np.asarray(np.expm1(share * np.log1p(reached))[:, None] * shape)


def _decode(
    received: ReceivedSlot, ladder: McsLadder, air_time_s: float, precisions: ComplexArray
) -> Decoding:
    """Combine with an estimator's precisions, decode, and predict every other MCS's margin."""
    seen, layout = received.equalize(precisions), received.layout
    symbols = received.in_order(seen.symbols)
    return Decoding(
        passed=layout.coder.decode(symbols, received.in_order(seen.sinrs)).passed,
        bits=layout.coder.size,
        air_time_s=air_time_s,
        symbols=symbols[:: -(-len(symbols) // SHOWN_SYMBOLS) | 1].astype(np.complex64),
        sizes=ladder.sizes,
        margins_db=ladder.margins_db(received.in_order(_decoder_sinrs(received, seen))),
    )


def take_apart(
    grid: ComplexArray,
    layout: SlotLayout,
    slot: int,
    air_time_s: float,
    options: AnalysisConfig,
    simulated: bool = False,
) -> Blocks:
    """Return the slot's snapshots and channels, with the means to measure weights and to decode.

    grid: (elements, 14, 12 * blocks), calibrated, and free of time and frequency offsets.
    simulated: the slot is known to have this layout, so no other grant is looked for.
    """
    received = ReceivedSlot.of(grid, layout, slot)
    samples, response = received.samples, received.channel.response
    source, telling = cast(AnalysisOptions, options).snapshots_from, telling_combs(received)
    # These take time, and wait until a combiner is scored.
    granted = cache(lambda: Granted(received) if simulated else find_grant(received))
    meter = cache(lambda: _Meter(granted().received))
    findings = cache(lambda: Findings() if simulated else _findings(granted(), source, telling))

    def decode(precisions: ComplexArray) -> Decoding:
        decoding = _decode(granted().received, ladder_of(layout), air_time_s, precisions)
        return replace(decoding, findings=findings())

    clean = _clean(samples, response)
    centre = response[:, samples.symbols[0] : samples.symbols[-1] + 1].mean(axis=1)
    return Blocks(
        snapshots=_snapshots(received, source, telling, options.snapshots),
        user_channels=centre.reshape(len(grid), -1, SUBCARRIERS_PER_BLOCK).mean(axis=2).T,
        sinr=lambda block, weights: meter().sinr(received.data, block, weights),
        interference=clean,
        independent_samples=clean.shape[1],
        decode=decode,
    )
