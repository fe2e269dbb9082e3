"""The whole emulated bench: interferers, the user and the reference, heard by the array."""

from collections.abc import Iterator

import numpy as np

from analysis.arrays import ComplexArray
from analysis.delay import shift_frequency
from analysis.scene import Scene, SceneModel
from testbed.config.schema import Config
from testbed.emulator.front_end import GUARD, FrontEnd
from testbed.emulator.interferers import SIGNALS
from testbed.emulator.streams import Purpose, generator
from testbed.link.waveform import TRANSMIT_LEVEL, Waveform

#: The most samples made at once. Drift is held over each such stretch.
STRETCH = 8192


def _scene_model(config: Config) -> SceneModel:
    scene, user = config.emulator.scene, config.emulator.user
    return SceneModel(
        array=config.geometry,
        rot_db=scene.rot_db,
        interferers=scene.interferers,
        rays=scene.rays,
        ray_spread_deg=scene.ray_spread_deg,
        interferer_antennas=scene.antennas,
        bearings_deg=scene.bearings_deg,
        user_snr_db=user.snr_db,
        user_rays=user.rays,
        user_bearing_deg=user.bearing_deg,
        fading=scene.fading,
    )


def _looped(waveform: ComplexArray, start: int, count: int, late: ComplexArray) -> ComplexArray:
    """(len(late), count) samples of a looped waveform, each row late by so many samples."""
    turns = np.exp(-2j * np.pi * np.outer(late, np.fft.fftfreq(len(waveform))))
    period = np.fft.ifft(np.fft.fft(waveform / TRANSMIT_LEVEL) * turns).astype(np.complex64)
    return period[:, np.arange(start, start + count) % len(waveform)]


class Bench:
    """transmitters: the waveform that loops on the "user" and the "reference" antenna, if any.

    terminated: True puts loads on the inputs.

    The interferers keep quiet while the reference is on, as they would be made to on a bench.
    """

    def __init__(self, config: Config, seed: int) -> None:
        self._config, self._seed = config, seed
        self._waveform = Waveform.from_config(config.link)
        self._model = _scene_model(config)
        scene, user = config.emulator.scene, config.emulator.user
        self._interferers = SIGNALS[scene.signal](scene, self._waveform, seed)
        self._noise = generator(seed, Purpose.NOISE)
        self._frequency_offset = user.frequency_offset_hz / config.radio.sample_rate_hz
        self._frame_zero = round(user.timing_offset_samples) % self._waveform.period_samples
        # Scenes change in the middle of the gap between two frames.
        gap = self._waveform.period_samples - len(self._waveform.frame)
        self._scene_zero = self._frame_zero - gap // 2
        stride = self._waveform.stride(config.radio.sample_rate_hz / config.capture.frames_per_s)
        self._scene_samples = scene.redraw_frames * stride
        self.front_end = FrontEnd(config)
        self.transmitters: dict[str, ComplexArray] = {}
        self.terminated = False

    def render(self, start: int, count: int) -> ComplexArray:
        """ADC samples `start` onward: complex64 (elements, count)."""
        stretches = []
        for first in range(start, start + count, STRETCH):
            length = min(STRETCH, start + count - first)
            incident = self._incident(first - GUARD, length + 2 * GUARD)
            stretches.append(self.front_end.digitize(incident, first, self._noise))
        return np.concatenate(stretches, axis=1)

    def truth(self, start: int) -> dict[str, ComplexArray]:
        """The frame stored from `start`, in the units of the raw samples."""
        middle = start + self._waveform.stored_samples // 2
        scene, gains = self._scene(middle), self.front_end.gains(middle)
        frequencies = self._waveform.subcarriers / self._waveform.fft_size + self._frequency_offset
        truth = {
            "signatures": gains[:, None] * scene.signatures,
            "subcarrier_powers": self._interferers.bin_powers(frequencies),
            "phase_shifts": scene.phase_shifts,
            "user_channel": gains * scene.user_channel,
            "delay_samples": self.front_end.delays,
            "noise_power": self.front_end.noise_powers,
        }
        return {name: value for name, value in truth.items() if value.size}

    def _scene(self, sample: int) -> Scene:
        index = (sample - self._scene_zero) // self._scene_samples if self._scene_samples else 0
        return self._model.draw(generator(self._seed, Purpose.SCENE, index))

    def _scene_spans(self, start: int, count: int) -> Iterator[slice]:
        first = 0
        while first < count:
            left = count
            if self._scene_samples:
                left = (self._scene_zero - start - first - 1) % self._scene_samples + 1
            yield slice(first, first + left)
            first += left

    def _incident(self, start: int, count: int) -> ComplexArray:
        incident = np.zeros((self._config.array.elements, count), dtype=np.complex64)
        if self.terminated:
            return incident
        if "reference" in self.transmitters:
            return self._reference(start, count)
        sources = np.zeros((self._model.interferers + 1, count), dtype=np.complex64)
        if self._model.interferers:
            sources[:-1] = self._interferers.samples(start - self._frame_zero, count)
        if "user" in self.transmitters:
            late = np.array([self._config.emulator.user.timing_offset_samples])
            user = _looped(self.transmitters["user"], start, count, late)
            sources[-1:] = shift_frequency(user, self._frequency_offset, start)
        for span in self._scene_spans(start, count):
            scene = self._scene(start + span.start)
            channels = np.column_stack([scene.signatures, scene.user_channel])
            incident[:, span] = channels.astype(np.complex64) @ sources[:, span]
        return incident

    def _reference(self, start: int, count: int) -> ComplexArray:
        config, array = self._config, self._model.array
        angle = config.reference.angle_deg
        cycles = np.arange(array.elements) * array.spacing_wavelengths * np.sin(np.radians(angle))
        travel = cycles * config.radio.sample_rate_hz / config.radio.carrier_hz
        response = 10 ** (config.emulator.reference_snr_db / 20) * array.steering([angle])
        arrivals = _looped(self.transmitters["reference"], start, count, travel)
        incident: ComplexArray = response.astype(np.complex64) * arrivals
        return incident
