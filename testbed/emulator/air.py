"""This module defines what the bench asks of every scene."""

from abc import ABC, abstractmethod

import numpy as np

from analysis.numerics import ComplexArray, RealArray
from testbed.config.schema import Config
from testbed.emulator.array import EmulatedArray
from testbed.emulator.streams import Purpose, generator
from testbed.waveforms.base import SentWaveform


class Air(ABC):
    """An Air models the interferers, and the channels from them and the user to the array.

    A scene holds still for a step, which lasts `step_frames` frames, or for ever if that is 0.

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
        """Return a generator that starts alike for all frames until the scene is drawn again."""
        redraw = self._settings.redraw_frames
        return generator(self._seed, Purpose.SCENE, frame // redraw if redraw else 0)

    @property
    @abstractmethod
    def senders(self) -> int:
        """Return how many transmit, apart from the user."""

    @abstractmethod
    def interference(self, step: int, start: int, count: int) -> ComplexArray:
        """Return what the interferers send from sample `start` on, as (senders, count).

        Sample 0 is the start of one of the user's frames.
        """

    @abstractmethod
    def reach(self, step: int) -> tuple[int, int]:
        """Return how many samples `propagate` needs before and after those that it gives."""

    @abstractmethod
    def propagate(self, step: int, sources: ComplexArray) -> ComplexArray:
        """Return the signals at the elements, in units of the noise's RMS amplitude.

        sources: (senders + 1, samples), with the user last. The result is (elements, samples less
            the two counts of `reach`).
        """

    @abstractmethod
    def truth(self, step: int, frequencies: RealArray) -> dict[str, ComplexArray]:
        """Return the step's true channels, by the names under which a capture stores them.

        frequencies: (blocks, subcarriers), in cycles per sample.
        """
