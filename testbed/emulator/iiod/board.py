"""This module joins a board's settings and buffers to the emulated bench."""

import threading
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from analysis.dsp.delay import shift_frequency
from analysis.numerics import ComplexArray, IntArray, decibels, power
from testbed.config.schema import Config
from testbed.emulator.bench import Bench
from testbed.emulator.iiod.ad9361 import ad9361, fmcomms5
from testbed.emulator.iiod.adrv9009 import zu11eg
from testbed.emulator.iiod.context import STATUS_REGISTER, to_xml
from testbed.emulator.iiod.mxfe import quadmxfe
from testbed.emulator.iiod.phaser import as_built, phaser
from testbed.emulator.streams import Purpose, generator
from testbed.errors import InputError

#: The AGC steers the mean level to this, which leaves room for a noise-like signal's peaks.
AGC_TARGET_DBFS = -15.0
#: The AGC moves the gain by at most this, either way, so that silence does not run it away.
AGC_RANGE_DB = 40
#: A receiver hears the interferers while it is tuned within this share of their carrier.
INTERFERER_REACH = 0.05
#: The gap between two buffers varies by up to this, so that a client cannot count on it.
GAP_JITTER_SAMPLES = 1000
#: IIO gives a phase in thousandths of a degree.
PHASE_UNITS_PER_CYCLE = 360000
#: A chip that was not synchronized is this late, which stands out from the cables' delays.
UNSYNCHRONIZED_SAMPLES = 3.0
#: A test tone is rounded to whole cycles in this many samples, so that it can be looped.
DDS_PERIOD = 2**16
#: The overflow flag's bit in the status register.
OVERFLOW = 0x4
#: A gap loses this many samples. It is odd, so that it is no whole number of symbols.
LOST_SAMPLES = 777
#: A DMA that is too slow drops samples between bursts of this size.
DMA_BURST_BYTES = 256
#: For each model that can be served, the function that builds its devices.
LAYOUTS = {
    "ad9361": ad9361,
    "fmcomms5": fmcomms5,
    "quadmxfe": quadmxfe,
    "adrv9009-zu11eg": zu11eg,
    "phaser": phaser,
}


class ServedBoard:
    """A ServedBoard makes the samples that a board would give with its present settings.

    Transmit port 0 feeds the user's antenna, and port 1 the reference's.

    lock: to be held while the settings or the buffers change.
    kernel_buffers: how many receive buffers the kernel fills ahead.
    faults: for tests; the fate of each coming read: None, "overflow" (samples are lost in its
        middle), "short", "timeout", "drop" or "silence".
    """

    def __init__(self, config: Config, seed: int) -> None:
        self._config = config
        self.layout = LAYOUTS[config.radio.model](config)
        if max(config.channels) >= len(self.layout.receive):
            raise InputError(
                f"A {config.radio.model} has {len(self.layout.receive)} channels. Use no more."
            )
        if config.hybrid is not None and config.radio.model != "phaser":
            raise InputError('Only the Phaser is served as a hybrid board. Use backend "emulator".')
        serial = f"emulated-{config.emulator.seed}"
        description = {"hw_model": config.radio.model, "hw_serial": serial}
        self.xml = to_xml(self.layout.devices, description | self.layout.description)
        self.lock = threading.RLock()
        self.faults: deque[str | None] = deque()
        self.kernel_buffers = 4
        self.bench = Bench(as_built(config) if config.radio.model == "phaser" else config, seed)
        self._delays = self.bench.front_end.delays.copy()
        self._rng = generator(seed, Purpose.BUFFERS)
        self._clock = 0
        self._agc_db = 0.0
        self._buffers: dict[int, ComplexArray] = {}
        self._changed = True

    def changed(self) -> None:
        """Note that a setting was written, so that the next read applies it."""
        self._changed = True

    def loop(self, buffers: dict[int, ComplexArray]) -> None:
        """Set the cyclic buffer of each port; none stops it."""
        self._buffers, self._changed = buffers, True

    @property
    def transmitting(self) -> bool:
        """Return whether any antenna radiates."""
        ports = {0, 1, *(signal.port for signal in self._config.signals.values())}
        return any(self.sent_from(port).any() for port in ports)

    def _played(self, channel: int) -> ComplexArray:
        """Return one period of a transmit channel's buffer, or else of its test tones."""
        if channel in self._buffers:
            received, sent = self.layout.divisors
            return np.repeat(self._buffers[channel], sent)[::received]
        waveform = np.zeros(1, complex)
        named = {each.id for each in self.layout.transmitter.channels}
        for index in range(4):
            name = f"altvoltage{4 * channel + index}"
            if name not in named:  # An FMComms5's second chip has its tones in another core.
                continue
            tone = self.layout.transmitter.channel(name, True).attributes
            if tone["raw"].number * tone["scale"].number:
                tone_bin = round(tone["frequency"].number / self.layout.data_rate_hz * DDS_PERIOD)
                start = tone["phase"].number / PHASE_UNITS_PER_CYCLE
                cycles = tone_bin * np.arange(DDS_PERIOD) / DDS_PERIOD + start
                wave = tone["scale"].number * np.sin(2 * np.pi * cycles)
                waveform = waveform + (1, 1j)[index // 2] * wave
        return waveform

    def sent_from(self, antenna: int) -> ComplexArray:
        """Return one period of what an antenna sends, scaled by its gain over the nominal one."""
        layout, radio = self.layout, self._config.radio
        nominal_db = layout.budget.nominal_gain_db(layout.data_rate_hz, radio.gain_db)
        parts = [
            self._played(n) * 10 ** (((layout.transmit[n].gain_db() or 0.0) - nominal_db) / 20)
            for n in layout.feed(antenna)
            if n < len(layout.transmit)
        ]
        length = max(map(len, parts), default=1)
        sent: ComplexArray = sum((np.resize(p, length) for p in parts), np.zeros(length, complex))
        return sent.conj() if radio.inverted else sent

    def _apply_settings(self) -> None:
        """Pass the board's tuning, transmitters, synchronization and weights on to the bench."""
        layout, bench, radio = self.layout, self.bench, self._config.radio
        tuned = layout.receive[self._config.channels[0]].tuned_hz()
        side, rate = -1 if radio.inverted else 1, layout.data_rate_hz
        bench.transmit_from_ports(
            self.sent_from, side * (layout.transmit[0].tuned_hz() - tuned) / rate
        )
        off_carrier_hz = side * (tuned - radio.tuned_hz) if layout.locked() else np.inf
        bench.tune(radio.carrier_hz + off_carrier_hz, rate)
        reach = layout.interferer_reach_hz or INTERFERER_REACH * radio.tuned_hz
        if self._config.emulator.reference.tone_hz is not None:
            reach = rate / 2  # A search for the tone must not find the interferers' aliases.
        bench.detuning = -off_carrier_hz / rate if abs(off_carrier_hz) < reach else None
        slipped = np.isin(self._config.channels, list(layout.unsynchronized))
        bench.front_end.set_delays(self._delays + UNSYNCHRONIZED_SAMPLES * slipped)
        relocked = np.isin(self._config.channels, list(layout.relocked))
        if layout.relocked:
            bench.front_end.lock_phases[relocked] = self._rng.uniform(0, 2 * np.pi)
        if layout.relocked and self._config.emulator.front_end.phases_on_connect != "fixed":
            bench.front_end.relock(self._rng)
        layout.relocked.clear()
        if layout.new_weights is not None and bench.analog is not None:
            (weights, latched_at), layout.new_weights = layout.new_weights, None
            waited = (time.monotonic() - latched_at) * rate
            bench.analog.load(weights, self._clock - waited)
        self._changed = False

    def skip_ahead(self) -> None:
        """Let time pass, as it does between two buffers that are not queued back to back."""
        jitter = int(self._rng.integers(-GAP_JITTER_SAMPLES, GAP_JITTER_SAMPLES))
        self._clock += self.bench.stride + jitter

    def _render(self, count: int) -> ComplexArray:
        """Return the next samples as (channels, count), each through its own LO and gain."""
        paths = [self.layout.receive[channel] for channel in self._config.channels]
        gains = [path.gain_db() for path in paths]
        nominal, bench = self._config.radio.gain_db, self.bench
        bench.front_end.gains_db = np.array(
            [self._agc_db if g is None else g - nominal for g in gains]
        )
        samples = bench.render(self._clock, count)
        if None in gains:
            level = float(decibels(power(samples).mean()))
            wanted_db = self._agc_db + AGC_TARGET_DBFS - level
            self._agc_db = float(np.clip(wanted_db, -AGC_RANGE_DB, AGC_RANGE_DB))
        if self._config.radio.inverted:
            samples = samples.conj()
        apart = np.array([paths[0].tuned_hz() - path.tuned_hz() for path in paths])
        for row in np.flatnonzero(apart):
            shift = apart[row] / self.layout.data_rate_hz
            if abs(shift) < 0.5:
                samples[row] = shift_frequency(samples[row], shift, self._clock)
            else:
                bench.terminated = True
                samples[row], bench.terminated = bench.render(self._clock, count)[row], False
        self._clock += count
        return samples

    def kept_samples(self, count: int, width_bytes: int, overflow: bool) -> IntArray:
        """Return the indices of the `count` samples that reach a buffer, around those it loses.

        width_bytes: the size of one sample of every enabled channel.
        overflow: whether to lose samples in the buffer's middle too.
        """
        layout, places = self.layout, np.arange(count)
        held = layout.held_bytes // width_bytes
        lost: IntArray = np.zeros(count, dtype=int)
        if overflow:
            lost[count // 2 :] = LOST_SAMPLES
        excess = layout.data_rate_hz * width_bytes / layout.dma_bytes_per_s - 1
        if layout.offloads:
            lost += LOST_SAMPLES * (places // held)
        elif excess > 0:  # Once the FIFO is full, samples are dropped after every burst.
            burst = max(DMA_BURST_BYTES // width_bytes, 1)
            lost += np.maximum(places // burst * burst * excess - held, 0).astype(int)
        return np.asarray(places + lost)

    def read(self, count: int, scan: Sequence[int], overflow: bool = False) -> bytes:
        """Return one buffer of the enabled scan elements, as interleaved 16-bit codes."""
        if self._changed:
            self._apply_settings()
        kept = self.kept_samples(count, 2 * len(scan), overflow)
        samples = self._render(int(kept[-1]) + 1)
        if samples.shape[1] > count:
            samples = samples[:, kept]
        # The DMA raises this flag whenever no transfer runs, so also after a whole buffer.
        self.layout.receiver.registers[STATUS_REGISTER] = OVERFLOW
        wired = np.zeros((count, len(self.layout.receive)), np.complex64)
        wired[:, list(self._config.channels)] = samples.T
        scale = 2 ** (self.layout.bits - 1)
        codes = np.rint(wired.view(np.float32)[:, list(scan)] * scale).clip(-scale, scale - 1)
        return bytes(codes.astype("<i2").tobytes())
