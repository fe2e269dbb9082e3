"""One frame out of one burst of raw samples."""

from dataclasses import dataclass

from analysis.arrays import ComplexArray
from analysis.delay import shift_frequency
from testbed.link.sync import USUAL_OFFSET, coarse_search, measure_offsets
from testbed.link.waveform import Waveform


@dataclass(frozen=True)
class FoundFrame:
    """start: where its stored samples begin in the burst. frequency: in cycles per sample."""

    start: int
    frequency: float


class FrameFinder:
    """Remembers the frequency offset, so that only the first search has to try them all."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._frequency: float | None = None

    def find(self, burst: ComplexArray) -> FoundFrame | None:
        if self._frequency is None:
            found = self._try(burst, None) or self._try(burst, None, widest=0.5)
        else:
            found = self._try(burst, self._frequency) or self._try(burst, None)
        if found is not None:
            self._frequency = found.frequency
        return found

    def _try(
        self, burst: ComplexArray, frequency: float | None, widest: float = USUAL_OFFSET
    ) -> FoundFrame | None:
        waveform = self._waveform
        start, frequency = coarse_search(burst, waveform, frequency, widest)
        stored = shift_frequency(burst[:, start : start + waveform.stored_samples], -frequency)
        offsets = measure_offsets(waveform.demodulate(stored), waveform)
        # A frame that the two searches place apart is a sidelobe of one outside the burst.
        misplaced = abs(offsets.timing) > waveform.cyclic_prefix / 4 + 1
        if offsets.strength < 1 or misplaced or not offsets.whole:
            return None
        return FoundFrame(start, frequency + offsets.frequency)
