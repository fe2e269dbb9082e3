"""This module combines a slot's elements, and works out what the user most likely sent."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.numerics import ComplexArray, RealArray, inner, power
from testbed.waveforms.nr.channel import (
    UserChannel,
    estimate_channel,
    precisions_of,
    rotated,
)
from testbed.waveforms.nr.dmrs_samples import DmrsSamples, by_block
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SLOT, SlotLayout
from testbed.waveforms.nr.qam import soft_symbols
from testbed.waveforms.nr.transport import Decoded

#: The covariance and the soft symbols improve each other, so they are estimated this many times.
REFINEMENTS = 2
#: The drift is searched up to this many radians a symbol, which is 2% of the subcarrier spacing.
MOST_DRIFT = 0.135
#: The search takes steps of a milliradian. The count is odd, so that no drift is the middle one.
DRIFT_STEPS = 271
#: Twice the log-likelihood ratio of a drift to none must pass this, which is 3.5 sigma.
DRIFT_EVIDENCE = 12.0


@dataclass(frozen=True)
class Equalized:
    """An Equalized is a combiner's output with unit gain, and its predicted linear SINR.

    Both are (blocks, data of a block).
    """

    symbols: ComplexArray
    sinrs: RealArray


@dataclass(frozen=True)
class Sent:
    """A Sent holds the means and variances of the (blocks, data of a block) symbols sent.

    The variances are zero if the CRC holds.
    """

    means: ComplexArray
    variances: RealArray


@dataclass(frozen=True, eq=False)
class ReceivedSlot:
    """A ReceivedSlot is a slot's grid together with the user's estimated channel.

    grid: (elements, 14, 12 * blocks), calibrated, and free of time and frequency offsets.
    """

    grid: ComplexArray
    layout: SlotLayout
    samples: DmrsSamples
    channel: UserChannel

    @classmethod
    def of(cls, grid: ComplexArray, layout: SlotLayout, slot: int) -> "ReceivedSlot":
        """Estimate the channel of slot number `slot`, with its drift if it has one DM-RS symbol."""
        samples = DmrsSamples.of(grid, layout, slot)
        received = cls(grid, layout, samples, estimate_channel(samples))
        if len(samples.symbols) > 1:
            return received
        drift = received.measure_drift() * (np.arange(SYMBOLS_PER_SLOT) - samples.symbols[0])
        return replace(received, channel=rotated(received.channel, drift))

    @cached_property
    def places(self) -> tuple[RealArray, ...]:
        """Return the symbol and the subcarrier of each data resource element of a block."""
        return tuple(np.nonzero(self.layout.data_mask[:, :SUBCARRIERS_PER_BLOCK]))

    def data_of(self, grid: ComplexArray) -> ComplexArray:
        """Return the data of an (elements, 14, 12 * blocks) grid, as (blocks, elements, data)."""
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
        """Return the place in the codeword of each (block, data of a block)."""
        mask = self.layout.data_mask
        numbers = (np.cumsum(mask) - 1).reshape(mask.shape)
        return np.asarray(
            by_block(numbers, SUBCARRIERS_PER_BLOCK)[:, self.places[0], self.places[1]]
        )

    def in_order(self, values: ComplexArray) -> ComplexArray:
        """Return (blocks, data of a block) values as one vector, in the order of sending."""
        ordered = np.empty(values.size, values.dtype)
        ordered[self._sending_order] = values
        return ordered

    def equalize(self, precisions: ComplexArray) -> Equalized:
        """Combine each resource element with its own channel h, and its block's precision P.

        The output is the textbook h^H P y / (h^H P h), and its predicted SINR is h^H P h.

        precisions: (blocks, elements, elements), the inverse covariances.
        """
        weights = precisions @ self.channels
        sinrs = inner(weights, self.channels).real.clip(0)
        return Equalized(inner(weights, self.data) / np.where(sinrs, sinrs, 1), sinrs)

    def equalize_by_dmrs(self) -> Equalized:
        """Combine with the covariance of the DM-RS symbols.

        A block's SINRs are lowered where the output's power shows more interference than that.
        """
        seen = self.equalize(self.channel.precisions)
        weights = seen.sinrs / seen.sinrs.sum(axis=1, keepdims=True).clip(1e-300)
        excess = (weights * power(seen.symbols)).sum(axis=1) - 1 - 2 / np.sqrt(weights.shape[1])
        too_hopeful = np.maximum(excess * seen.sinrs.mean(axis=1), 1)
        return replace(seen, sinrs=seen.sinrs / too_hopeful[:, None])

    def measure_drift(self) -> float:
        """Return the phase's drift in radians a symbol, or 0 if the evidence for one is weak.

        One DM-RS symbol cannot show it. The fourth power of QAM does, since its mean is negative.
        """
        seen, times = self.equalize_by_dmrs(), self.places[0] - self.samples.symbols[0]
        shrinkage = seen.sinrs / (1 + seen.sinrs)
        fourths = -((shrinkage * seen.symbols) ** 4)
        by_time, lags = fourths.sum(axis=0), np.linspace(-MOST_DRIFT, MOST_DRIFT, DRIFT_STEPS)
        fits = (np.exp(-4j * np.outer(lags, times)) @ by_time).real
        noise = max(power(fourths).sum() - fits.max() ** 2 / fourths.size, 1e-300)
        evidence = 4 * fits.max() * (fits.max() - fits[len(lags) // 2]) / noise
        return float(lags[fits.argmax()]) if evidence > DRIFT_EVIDENCE else 0.0

    def _soft_symbols(self, seen: Equalized) -> Sent:
        bits, shape = self.layout.coder.mcs.bits_per_symbol, seen.symbols.shape
        means, variances = soft_symbols(seen.symbols.ravel(), seen.sinrs.ravel(), bits)
        return Sent(means.reshape(shape), variances.reshape(shape))

    @cached_property
    def refined(self) -> Equalized:
        """Return the output with a covariance from all the data, which no estimator is given."""
        seen, channels = self.equalize_by_dmrs(), self.channels
        count = np.full(len(channels), channels.shape[2])
        for _ in range(REFINEMENTS):
            sent = self._soft_symbols(seen)
            rest = self.data - channels * sent.means[:, None]
            uncertain = channels * np.sqrt(sent.variances.clip(0))[:, None]
            columns = np.concatenate([rest, uncertain], axis=2)
            seen = self.equalize(precisions_of(columns, count, self.channel.noise_power))
        return seen

    @cached_property
    def decoded(self) -> Decoded:
        """Return the transport block as decoded from `refined`."""
        seen = self.refined
        return self.layout.coder.decode(self.in_order(seen.symbols), self.in_order(seen.sinrs))

    @cached_property
    def sent(self) -> Sent:
        """Return the symbols against which every combiner's SINR is measured.

        They are encoded again if the slot decodes, and are otherwise the posterior means.
        """
        decoded, layout = self.decoded, self.layout
        if not decoded.passed:
            return self._soft_symbols(self.refined)
        if decoded.other_graph:
            layout = replace(layout, graph_by_actual_rate=not layout.graph_by_actual_rate)
        symbols = layout.coder.symbols(decoded.payload)[self._sending_order]
        return Sent(symbols, np.zeros(symbols.shape))
