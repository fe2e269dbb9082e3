"""This module combines a slot's elements, and works out what the user most likely sent."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.numerics import ComplexArray, RealArray, inner, power
from testbed.waveforms.nr import carrier_leak
from testbed.waveforms.nr.channel import (
    UserChannel,
    estimate_channel,
    precisions_of,
    rotated,
)
from testbed.waveforms.nr.common_phase import common_phases, with_pilot_phases
from testbed.waveforms.nr.dmrs_power import data_power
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
    dc_erased: the subcarrier at DC is spoilt, so its data counts for nothing.
    data_power: over what the DM-RS promises. The channel allows for it.
    phases: (14,), the symbols' common phase errors in radians, which `data_of` takes out.
    """

    grid: ComplexArray
    layout: SlotLayout
    samples: DmrsSamples
    channel: UserChannel
    dc_erased: bool = False
    data_power: float = 1.0
    phases: RealArray | None = None

    @classmethod
    def of(cls, grid: ComplexArray, layout: SlotLayout, slot: int) -> "ReceivedSlot":
        """Estimate the channel of slot number `slot`, and correct it by what the data shows."""
        samples = DmrsSamples.of(grid, layout, slot)
        channel = estimate_channel(samples)
        if leaks := carrier_leak.leaks(samples, channel, layout):
            grid = carrier_leak.erased(grid, samples, layout, slot)
            samples = DmrsSamples.of(grid, layout, slot)
            channel = estimate_channel(samples)
        received = cls(grid, layout, samples, with_pilot_phases(samples, channel), leaks)
        return received._with_data_power()._with_drift()._with_phases()

    def _with_data_power(self) -> "ReceivedSlot":
        found = data_power(*self._on_grid(self._by_dmrs))
        if found == 1:
            return self
        samples = replace(self.samples, amplitude=self.samples.amplitude / found**0.5)
        channel = replace(self.channel, response=self.channel.response * found**0.5)
        return replace(self, samples=samples, channel=channel, data_power=found)

    def _with_drift(self) -> "ReceivedSlot":
        if len(self.samples.symbols) > 1:
            return self
        drift = self.measure_drift() * (np.arange(SYMBOLS_PER_SLOT) - self.samples.symbols[0])
        return replace(self, channel=rotated(self.channel, drift))

    def _with_phases(self) -> "ReceivedSlot":
        bits = self.layout.coder.mcs.bits_per_symbol
        phases = common_phases(*self._on_grid(self._by_dmrs), bits)
        return replace(self, phases=phases) if phases.any() else self

    def _on_grid(self, seen: Equalized) -> tuple[ComplexArray, RealArray]:
        """Return the symbols and the SINRs as (14, 12 * blocks), with zeros where no data is."""
        mask = self.layout.data_mask
        symbols, sinrs = np.zeros(mask.shape, complex), np.zeros(mask.shape)
        symbols[mask], sinrs[mask] = self.in_order(seen.symbols), self.in_order(seen.sinrs)
        return symbols, sinrs

    @cached_property
    def places(self) -> tuple[RealArray, ...]:
        """Return the symbol and the subcarrier of each data resource element of a block."""
        return tuple(np.nonzero(self.layout.data_mask[:, :SUBCARRIERS_PER_BLOCK]))

    def _kept(self, values: ComplexArray) -> ComplexArray:
        """Return (blocks, ..., data of a block) values, with zeros on an erased subcarrier."""
        if self.dc_erased and self.layout.dc_subcarrier is not None:
            block, subcarrier = divmod(self.layout.dc_subcarrier, SUBCARRIERS_PER_BLOCK)
            values[block, ..., self.places[1] == subcarrier] = 0
        return values

    def _on_data(self, grid: ComplexArray) -> ComplexArray:
        blocks = by_block(grid, SUBCARRIERS_PER_BLOCK)[:, :, self.places[0], self.places[1]]
        return self._kept(np.ascontiguousarray(blocks, dtype=complex))

    def data_of(self, grid: ComplexArray) -> ComplexArray:
        """Return the data of an (elements, 14, 12 * blocks) grid, as (blocks, elements, data)."""
        data = self._on_data(grid)
        return data if self.phases is None else data * np.exp(-1j * self.phases[self.places[0]])

    @cached_property
    def data(self) -> ComplexArray:
        return self.data_of(self.grid)

    @cached_property
    def channels(self) -> ComplexArray:
        return self._on_data(self.channel.response)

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

    @cached_property
    def _by_dmrs(self) -> Equalized:
        return self.equalize(self.channel.precisions)

    def equalize_by_dmrs(self) -> Equalized:
        """Combine with the covariance of the DM-RS symbols.

        A block's SINRs are lowered where the output's power shows more interference than that.
        """
        seen = self._by_dmrs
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
        return Sent(self._kept(means.reshape(shape)), self._kept(variances.reshape(shape)))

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
        return Sent(self._kept(symbols), np.zeros(symbols.shape))
