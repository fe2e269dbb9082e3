"""What lies between the transmitters and the array. The bench asks the same of every scene."""

from abc import ABC, abstractmethod

import numpy as np

from analysis.numerics import ComplexArray, RealArray
from testbed.config.schema import Config
from testbed.emulator.array import EmulatedArray
from testbed.emulator.streams import Purpose, generator
from testbed.waveforms.base import SentWaveform


class Air(ABC):
    """A scene holds still for a step, which lasts `step_frames` frames, or for ever if that is 0.

    synchronous: the interferers share the user's carrier, as the users of one network do.
    """

    step_frames: int
    synchronous: bool

    def __init__(self, config: Config, waveform: SentWaveform, seed: int) -> None:
        self._settings, self._waveform, self._seed = config.emulator.scene, waveform, seed
        self._array, self._rate_hz = EmulatedArray(config), config.radio.sample_rate_hz
        self._stride = waveform.stride(config.frame_spacing_samples)

    def _time_s(self, frame: int) -> float:
        return frame * self._stride / self._rate_hz

    def _scene_generator(self, frame: int) -> np.random.Generator:
        """It starts in the same state for all frames until the scene is drawn again."""
        redraw = self._settings.redraw_frames
        return generator(self._seed, Purpose.SCENE, frame // redraw if redraw else 0)

    @property
    @abstractmethod
    def senders(self) -> int:
        """How many transmit, apart from the user."""

    @abstractmethod
    def interference(self, step: int, start: int, count: int) -> ComplexArray:
        """(senders, count), as sent. Sample 0 is the start of one of the user's frames."""

    @abstractmethod
    def reach(self, step: int) -> tuple[int, int]:
        """How many samples `propagate` needs before and after those that it gives."""

    @abstractmethod
    def propagate(self, step: int, sources: ComplexArray) -> ComplexArray:
        """From (senders + 1, samples), with the user last, to (elements, samples - reach)."""

    @abstractmethod
    def truth(self, step: int, frequencies: RealArray) -> dict[str, ComplexArray]:
        """The channels, at frequencies of (blocks, subcarriers) in cycles per sample."""
