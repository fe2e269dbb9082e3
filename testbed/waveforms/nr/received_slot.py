"""A slot beside its channel estimate: combining, and what the user most likely sent."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.numerics import ComplexArray, RealArray, inner, power
from testbed.waveforms.nr.channel import (
    UserChannel,
    estimate_channel,
    precisions_of,
    turned,
)
from testbed.waveforms.nr.dmrs_samples import DmrsSamples, by_block
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SLOT, SlotLayout
from testbed.waveforms.nr.qam import soft_symbols
from testbed.waveforms.nr.transport import Decoded

REFINEMENTS = 2
#: In radians a symbol. It is a frequency error of 2% of the subcarrier spacing.
MOST_DRIFT = 0.135
#: How much likelier a drift must be than none, as twice the logarithm.
DRIFT_EVIDENCE = 12.0


@dataclass(frozen=True)
class Equalized:
    """The combiner's output with unit gain, and its predicted SINR: (blocks, data of a block)."""

    symbols: ComplexArray
    sinrs: RealArray


@dataclass(frozen=True)
class Sent:
    """The (blocks, data of a block) symbols that were sent, as means and variances.

    The variances are zero if the CRC holds.
    """

    means: ComplexArray
    variances: RealArray


@dataclass(frozen=True, eq=False)
class ReceivedSlot:
    """grid: (elements, 14, 12 * blocks), calibrated, and free of time and frequency offsets."""

    grid: ComplexArray
    layout: SlotLayout
    samples: DmrsSamples
    channel: UserChannel

    @classmethod
    def of(cls, grid: ComplexArray, layout: SlotLayout, slot: int) -> "ReceivedSlot":
        samples = DmrsSamples.of(grid, layout, slot)
        received = cls(grid, layout, samples, estimate_channel(samples))
        if len(samples.symbols) > 1:
            return received
        drift = received._drift() * (np.arange(SYMBOLS_PER_SLOT) - samples.symbols[0])
        return replace(received, channel=turned(received.channel, drift))

    @cached_property
    def places(self) -> tuple[RealArray, ...]:
        """The symbol and the subcarrier of each data resource element of a block."""
        return tuple(np.nonzero(self.layout.data_mask[:, :SUBCARRIERS_PER_BLOCK]))

    def data_of(self, grid: ComplexArray) -> ComplexArray:
        """(elements, 14, 12 * blocks) as (blocks, elements, data of a block)."""
        blocks = by_block(grid, SUBCARRIERS_PER_BLOCK)
        return np.ascontiguousarray(blocks[:, :, self.places[0], self.places[1]], dtype=complex)

    @cached_property
    def data(self) -> ComplexArray:
        return self.data_of(self.grid)

    @cached_property
    def channels(self) -> ComplexArray:
        return self.data_of(self.channel.response)

    @cached_property
    def _sending_order(self) -> RealArray:
        """For each (block, data of a block), its place in the codeword."""
        mask = self.layout.data_mask
        numbers = (np.cumsum(mask) - 1).reshape(mask.shape)
        return np.asarray(
            by_block(numbers, SUBCARRIERS_PER_BLOCK)[:, self.places[0], self.places[1]]
        )

    def in_order(self, values: ComplexArray) -> ComplexArray:
        """(blocks, data of a block) in the order of sending."""
        ordered = np.empty(values.size, values.dtype)
        ordered[self._sending_order] = values
        return ordered

    def equalize(self, precisions: ComplexArray) -> Equalized:
        """Combine each resource element with its own channel, and its block's precision."""
        weights = precisions @ self.channels
        sinrs = inner(weights, self.channels).real.clip(0)
        return Equalized(inner(weights, self.data) / np.where(sinrs, sinrs, 1), sinrs)

    def first_look(self) -> Equalized:
        """With the DM-RS symbols' covariance. The output's power shows interference beyond that."""
        seen = self.equalize(self.channel.precisions)
        weights = seen.sinrs / seen.sinrs.sum(axis=1, keepdims=True).clip(1e-300)
        excess = (weights * power(seen.symbols)).sum(axis=1) - 1 - 2 / np.sqrt(weights.shape[1])
        too_hopeful = np.maximum(excess * seen.sinrs.mean(axis=1), 1)
        return replace(seen, sinrs=seen.sinrs / too_hopeful[:, None])

    def _drift(self) -> float:
        """The phase's drift, which one DM-RS symbol cannot show. QAM's fourth power does."""
        seen, times = self.first_look(), self.places[0] - self.samples.symbols[0]
        trust = seen.sinrs / (1 + seen.sinrs)
        fourths = -((trust * seen.symbols) ** 4)
        by_time, lags = fourths.sum(axis=0), np.linspace(-MOST_DRIFT, MOST_DRIFT, 271)
        fits = (np.exp(-4j * np.outer(lags, times)) @ by_time).real
        noise = max(power(fourths).sum() - fits.max() ** 2 / fourths.size, 1e-300)
        evidence = 4 * fits.max() * (fits.max() - fits[len(lags) // 2]) / noise
        return float(lags[fits.argmax()]) if evidence > DRIFT_EVIDENCE else 0.0

    def _softly(self, seen: Equalized) -> Sent:
        bits, shape = self.layout.coder.mcs.bits_per_symbol, seen.symbols.shape
        means, variances = soft_symbols(seen.symbols.ravel(), seen.sinrs.ravel(), bits)
        return Sent(means.reshape(shape), variances.reshape(shape))

    @cached_property
    def best_look(self) -> Equalized:
        """With a covariance from the whole slot, data included, which no estimator is given."""
        seen, channels = self.first_look(), self.channels
        count = np.full(len(channels), channels.shape[2])
        for _ in range(REFINEMENTS):
            sent = self._softly(seen)
            rest = self.data - channels * sent.means[:, None]
            doubt = channels * np.sqrt(sent.variances.clip(0))[:, None]
            columns = np.concatenate([rest, doubt], axis=2)
            seen = self.equalize(precisions_of(columns, count, self.channel.noise_power))
        return seen

    @cached_property
    def decoded(self) -> Decoded:
        """From `best_look`."""
        seen = self.best_look
        return self.layout.coder.decode(self.in_order(seen.symbols), self.in_order(seen.sinrs))

    @cached_property
    def sent(self) -> Sent:
        """The yardstick against which every combiner's SINR is measured."""
        decoded, layout = self.decoded, self.layout
        if not decoded.passed:
            return self._softly(self.best_look)
        if decoded.other_graph:
            layout = replace(layout, graph_by_actual_rate=not layout.graph_by_actual_rate)
        symbols = layout.coder.symbols(decoded.payload)[self._sending_order]
        return Sent(symbols, np.zeros(symbols.shape))
