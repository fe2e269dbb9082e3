"""This back end puts the emulator behind the interface of a radio."""

import math
import time
from collections.abc import Mapping

from analysis.numerics import ComplexArray
from testbed.config.schema import Config
from testbed.config.tables import RadioConfig
from testbed.emulator.bench import Bench
from testbed.emulator.streams import Purpose, generator
from testbed.radios.base import Burst, Radio, RadioState, Transmission, next_on_grid
from testbed.radios.plan import EMULATED_PORTS

#: A delay longer than this is a stall. It is not made up for, as a real radio would not.
STALL_S = 0.1
#: Late bursts keep at least this share of their spacing, so that they do not come in a rush.
CATCH_UP = 0.6


class EmulatedRadio(Radio):
    """An EmulatedRadio receives from the emulated bench.

    Its clock jumps to the samples that are asked for; with `real_time` it waits for them. Each
    antenna has its port in EMULATED_PORTS. Of the transmit gains only the interferer's counts, and
    that is its rise over thermal (ROT) in dB.
    """

    def __init__(self, config: Config, seed: int, real_time: bool) -> None:
        self._config, self._seed = config, seed
        self._bench = Bench(config, seed)
        self._bench.front_end.gains_db += config.radio.gain_db
        self._bench.front_end.relock(generator(seed, Purpose.CONNECTION))
        self._clock = 0
        self._real_time = real_time
        self._render_s = 0.0
        self._delivered = (0.0, -math.inf)  # The last burst's end, and when it was handed over.
        self._clock_zero: float | None = None

    def state(self) -> RadioState:
        radio = self._config.radio
        return RadioState(
            identity=f"emulated rig {self._config.emulator.seed}",
            tuned_hz=radio.tuned_hz,
            sample_rate_hz=radio.sample_rate_hz,
            gains_db=(radio.gain_db,) * self._config.chains,
            details={"scene_seed": self._seed},
        )

    def receive(self, count: int, start_sample: int | None = None, period: int = 1) -> Burst:
        start = next_on_grid(start_sample, self._clock, period)
        self._clock = start + count
        if not self._real_time:
            return Burst(self._bench.render(start, count), start)
        # As late as will do: a real radio leaves the cores to the last frame's estimators.
        self._wait(early_s=self._render_s)
        began = time.monotonic()
        samples = self._bench.render(start, count)
        self._render_s = time.monotonic() - began
        self._wait()
        self._delivered = (self._clock / self._config.radio.sample_rate_hz, time.monotonic())
        return Burst(samples, start)

    def _wait(self, early_s: float = 0.0) -> None:
        """Sleep until `early_s` before the burst is due by the wall clock.

        After a delay it catches up gently, and after a stall it carries on from where it is.
        """
        seconds, now = self._clock / self._config.radio.sample_rate_hz, time.monotonic()
        if self._clock_zero is None or now - self._clock_zero - seconds > STALL_S:
            self._clock_zero = now - seconds
        last_seconds, last_at = self._delivered
        due = max(self._clock_zero + seconds, last_at + CATCH_UP * (seconds - last_seconds))
        time.sleep(max(due - now - early_s, 0.0))

    def transmit(self, waveform: ComplexArray, port: int, gain_db: float | None = None) -> None:
        self.transmit_together({port: Transmission(waveform, gain_db)})

    def transmit_together(self, ports: Mapping[int, Transmission]) -> None:
        loops = {port: sent.waveform for port, sent in ports.items()}
        if (sent := ports.get(EMULATED_PORTS["interferer"])) is not None:
            loops[EMULATED_PORTS["interferer"]] = sent.waveform * 10 ** ((sent.gain_db or 0.0) / 20)
        user, reference, interferer = map(loops.get, EMULATED_PORTS.values())
        self._bench.transmit(user, reference, interferer=interferer)

    def silence(self) -> None:
        self._bench.transmit()

    def retune(self, settings: RadioConfig) -> bool:
        self._bench.tune(settings.carrier_hz, settings.sample_rate_hz)
        return True

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        if (analog := self._bench.analog) is None:
            return super().load_weights(weights)
        loaded = analog.layout.quantize(weights)
        analog.load(loaded, self._clock)
        return loaded

    def settle(self, seconds: float) -> None:
        self._clock += round(seconds * self._config.radio.sample_rate_hz)

    def terminate(self, on: bool) -> bool:
        self._bench.terminated = on
        return True

    def truth(self, start_sample: int) -> Mapping[str, ComplexArray] | None:
        """Return the scene's truth, or None if we send an interferer, which that leaves out."""
        interferer = self._config.interferer
        if interferer is not None and interferer.source != "none":
            return None
        return self._bench.truth(start_sample)
