"""This back end reads another tool's recording, so that its frames are found as live ones are."""

import numpy as np

from analysis.numerics import ComplexArray
from captures.importers.source import Source
from testbed.radios.base import Burst, Radio, RadioState

#: Zeros before and after, so that a frame at the very start or end has its margins.
PADDING = 64


class EndOfRecordingError(Exception):
    """An EndOfRecordingError says that too few samples are left for another burst."""


class RecordedRadio(Radio):
    """A RecordedRadio gives a recording's samples as bursts, with zeros beyond its ends.

    Its clock is the sample's index, counted from the start of the padding, and it can go back.

    span: the samples of the source to use.
    shortest: the fewest samples, padding included, that must be left for a burst.
    position: where the last burst started.
    """

    def __init__(self, source: Source, span: range, state: RadioState, shortest: int) -> None:
        self._source, self._span, self._state, self._shortest = source, span, state, shortest
        self.position = 0

    def state(self) -> RadioState:
        return self._state

    def receive(self, count: int, start_sample: int | None = None, period: int = 1) -> Burst:
        self.position = max(start_sample or 0, 0)
        start = self._span.start + self.position - PADDING
        if self._span.stop + PADDING - start < self._shortest:
            raise EndOfRecordingError
        first, stop = max(start, self._span.start), min(start + count, self._span.stop)
        samples = self._source.read(first, stop)
        padded = np.pad(samples, ((0, 0), (first - start, start + count - stop)))
        return Burst(padded.astype(np.complex64), self.position)

    def transmit(self, waveform: ComplexArray, port: int, gain_db: float | None = None) -> None:
        raise TypeError("A recording cannot transmit.")

    def silence(self) -> None:
        """Do nothing, since a recording never transmits."""
