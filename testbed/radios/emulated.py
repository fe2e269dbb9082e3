"""The emulator behind the interface of a radio."""

import time
from collections.abc import Mapping

from analysis.arrays import ComplexArray
from testbed.config.schema import Config
from testbed.emulator.bench import Bench
from testbed.radios.base import Burst, Radio, RadioState, Role


class EmulatedRadio(Radio):
    """Its clock jumps to the samples that are asked for; with `real_time` it waits for them."""

    def __init__(self, config: Config, seed: int, real_time: bool) -> None:
        self._config, self._seed = config, seed
        self._bench = Bench(config, seed)
        self._clock = 0
        self._real_time, self._opened_at = real_time, time.monotonic()

    def state(self) -> RadioState:
        radio, channels = self._config.radio, self._config.array.elements
        return RadioState(
            backend="emulator",
            identity=f"emulated rig {self._config.emulator.seed}",
            channels=channels,
            carrier_hz=radio.carrier_hz,
            sample_rate_hz=radio.sample_rate_hz,
            gains_db=(radio.gain_db,) * channels,
            details={"scene_seed": self._seed},
        )

    def receive(self, count: int, start_sample: int | None = None) -> Burst:
        start = max(self._clock, start_sample or 0)
        self._clock = start + count
        if self._real_time:
            due = self._opened_at + self._clock / self._config.radio.sample_rate_hz
            time.sleep(max(due - time.monotonic(), 0.0))
        return Burst(self._bench.render(start, count), start)

    def transmit(self, waveform: ComplexArray, role: Role) -> None:
        self._bench.transmitters = {role: waveform}

    def silence(self) -> None:
        self._bench.transmitters = {}

    def terminate(self, on: bool) -> bool:
        self._bench.terminated = on
        return True

    def truth(self, start_sample: int) -> Mapping[str, ComplexArray]:
        return self._bench.truth(start_sample)
