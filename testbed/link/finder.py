"""One frame out of one burst of raw samples."""

from dataclasses import dataclass

from analysis.arrays import ComplexArray
from analysis.delay import shift_frequency
from calibration import Calibration
from testbed.link.sync import coarse_search, measure_offsets
from testbed.link.waveform import Waveform


@dataclass(frozen=True)
class FoundFrame:
    """start: where its stored samples begin in the burst. frequency: in cycles per sample."""

    start: int
    frequency: float


class FrameFinder:
    """Remembers the frequency offset, so that only the first search has to try them all."""

    def __init__(self, waveform: Waveform, calibration: Calibration | None) -> None:
        self._waveform, self._calibration = waveform, calibration
        self._frequency: float | None = None

    @property
    def search_samples(self) -> int:
        """A burst this long holds a whole frame, wherever it starts."""
        return self._waveform.period_samples + self._waveform.stored_samples

    def find(self, burst: ComplexArray) -> FoundFrame | None:
        if self._calibration is not None:
            burst = self._calibration.apply(burst)
        found = self._try(burst, self._frequency)
        if found is None and self._frequency is not None:
            found = self._try(burst, None)
        if found is not None:
            self._frequency = found.frequency
        return found

    def _try(self, burst: ComplexArray, frequency: float | None) -> FoundFrame | None:
        waveform = self._waveform
        start, frequency = coarse_search(burst, waveform, frequency)
        stored = shift_frequency(burst[:, start : start + waveform.stored_samples], -frequency)
        offsets = measure_offsets(waveform.demodulate(stored), waveform)
        # A frame that the two searches place apart is a sidelobe of one outside the burst.
        if offsets.strength < 1 or abs(offsets.timing) > waveform.cyclic_prefix / 4 + 1:
            return None
        return FoundFrame(start, frequency + offsets.frequency)
