"""A board's settings and buffers, joined to the emulated bench."""

import threading
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from analysis.arrays import ComplexArray, decibels, power
from analysis.delay import shift_frequency
from testbed.config.schema import Config
from testbed.emulator.bench import Bench
from testbed.emulator.iiod.context import STATUS_REGISTER, to_xml
from testbed.emulator.iiod.layouts import NOMINAL_TRANSMIT_DB, ad9361, fmcomms5, quadmxfe, zu11eg
from testbed.emulator.iiod.phaser import phaser
from testbed.emulator.streams import Purpose, generator
from testbed.errors import InputError

AGC_TARGET_DBFS = -15.0
INTERFERER_REACH = 0.05  # Of the carrier: how far a receiver can be tuned and still hear them.
UNSYNCHRONIZED_SAMPLES = 3.0
DDS_PERIOD = 2**16
OVERFLOW = 0x4
LOST_SAMPLES = 777
LAYOUTS = {
    "ad9361": ad9361,
    "fmcomms5": fmcomms5,
    "quadmxfe": quadmxfe,
    "adrv9009-zu11eg": zu11eg,
    "phaser": phaser,
}


class Board:
    """Transmit port 0 feeds the user's antenna, and port 1 the reference's.

    faults: for tests; the fate of each coming read: None, "overflow", "short",
        "timeout", "drop" or "silence".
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
        self.xml = to_xml(
            self.layout.devices, {"hw_model": config.radio.model, "hw_serial": serial}
        )
        self.lock = threading.RLock()
        self.faults: deque[str | None] = deque()
        self.kernel_buffers = 4
        self._bench = Bench(config, seed)
        self._delays = self._bench.front_end.delays.copy()
        self._rng = generator(seed, Purpose.BUFFERS)
        self._clock = 0
        self._agc_db = 0.0
        self._buffers: dict[int, ComplexArray] = {}
        self._changed = True

    def changed(self) -> None:
        """A setting was written."""
        self._changed = True

    def loop(self, buffers: dict[int, ComplexArray]) -> None:
        """Set the cyclic buffer of each port; none stops it."""
        self._buffers, self._changed = buffers, True

    @property
    def transmitting(self) -> bool:
        return any(self._sent(antenna).any() for antenna in (0, 1))

    def _sent(self, antenna: int) -> ComplexArray:
        port = self.layout.feed(antenna)
        if port is None:
            return np.zeros(1, complex)
        waveform = self._buffers.get(port, np.zeros(1, complex))
        if port not in self._buffers:
            cycles = np.arange(DDS_PERIOD) / DDS_PERIOD
            for index in range(4):
                tone = self.layout.transmitter.channel(
                    f"altvoltage{4 * port + index}", True
                ).attributes
                if tone["raw"].number * tone["scale"].number:
                    turns = round(
                        tone["frequency"].number / self.layout.sample_rate.number * DDS_PERIOD
                    )
                    wave = np.sin(2 * np.pi * (turns * cycles + tone["phase"].number / 360000))
                    waveform = waveform + (1, 1j)[index // 2] * tone["scale"].number * wave
        gain_db = (self.layout.transmit[port].gain_db() or 0.0) - NOMINAL_TRANSMIT_DB
        sent: ComplexArray = waveform * 10 ** (gain_db / 20)
        return sent.conj() if self._config.radio.inverted else sent

    def _apply_settings(self) -> None:
        layout, bench, radio = self.layout, self._bench, self._config.radio
        tuned = layout.receive[self._config.channels[0]].tuned_hz()
        per_hz = (-1 if radio.inverted else 1) / layout.sample_rate.number
        bench.transmit(
            self._sent(0), self._sent(1), (layout.transmit[0].tuned_hz() - tuned) * per_hz
        )
        reach = layout.interferer_reach_hz or INTERFERER_REACH * radio.tuned_hz
        near = abs(radio.tuned_hz - tuned) < reach
        bench.detuning = (radio.tuned_hz - tuned) * per_hz if near else None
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
            waited = (time.monotonic() - latched_at) * layout.sample_rate.number
            bench.analog.load(weights, self._clock - waited)
        self._changed = False

    def skip_ahead(self) -> None:
        """Time passes between two buffers that are not queued back to back."""
        self._clock += self._bench.stride + int(self._rng.integers(-1000, 1000))

    def _render(self, count: int) -> ComplexArray:
        """(channels, count), each through its own LO."""
        paths = [self.layout.receive[channel] for channel in self._config.channels]
        gains = [path.gain_db() for path in paths]
        nominal, bench = self._config.radio.gain_db, self._bench
        bench.front_end.gains_db = np.array(
            [self._agc_db if g is None else g - nominal for g in gains]
        )
        samples = bench.render(self._clock, count)
        if None in gains:
            level = float(decibels(power(samples).mean()))
            self._agc_db = float(np.clip(self._agc_db + AGC_TARGET_DBFS - level, -40, 40))
        if self._config.radio.inverted:
            samples = samples.conj()
        apart = np.array([paths[0].tuned_hz() - path.tuned_hz() for path in paths])
        for row in np.flatnonzero(apart):
            shift = apart[row] / self.layout.sample_rate.number
            if abs(shift) < 0.5:
                samples[row] = shift_frequency(samples[row], shift, self._clock)
            else:
                bench.terminated = True
                samples[row], bench.terminated = bench.render(self._clock, count)[row], False
        self._clock += count
        return samples

    def read(self, count: int, scan: Sequence[int], overflow: bool = False) -> bytes:
        """One buffer of the enabled scan elements, interleaved."""
        if self._changed:
            self._apply_settings()
        samples = self._render(count + LOST_SAMPLES * overflow)
        if overflow:
            samples = np.delete(samples, np.arange(LOST_SAMPLES) + count // 2, axis=1)
            self.layout.receiver.registers[STATUS_REGISTER] = OVERFLOW
        wired = np.zeros((count, len(self.layout.receive)), np.complex64)
        wired[:, list(self._config.channels)] = samples.T
        scale = 2 ** (self.layout.bits - 1)
        codes = np.rint(wired.view(np.float32)[:, list(scan)] * scale).clip(-scale, scale - 1)
        return bytes(codes.astype("<i2").tobytes())
