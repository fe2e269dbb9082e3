"""This module compares the channels in short probes, as the samples stream past."""

from collections.abc import Callable, Iterator

import numpy as np

from analysis.health import timing
from analysis.health.faults import CHANNEL_LEFT_OUT, CORRECTED, STRETCH_LEFT_OUT, Fault
from analysis.health.gains import SAME_DB, Probe, StepSearch, TurnSearch
from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, sample_covariance

#: A probe has so many samples, and at least so many for each channel.
PROBE_SAMPLES, SAMPLES_PER_CHANNEL = 512, 8
#: About so many probes are spread over a recording, and every frame gets at least one.
PROBES = 32
#: A channel that is not heard is looked for far and wide, after so many probes in a row.
WIDE_SEARCH_AT = (2, 8, 32, 128, 512, 2048)
#: A probe this far under the last that all channels heard is a pause, and needs no search.
PAUSE_DB = 3.0
#: That search takes at most so many samples, which bounds its time and the lags that it finds.
WIDE_SAMPLES = 2**14
#: Undoing the calibration's fractional delays spoils so many samples at each end of a probe.
EDGE = 16

#: This undoes what a calibration knows of raw (channels, L) samples, except whole delays.
Equalizer = Callable[[ComplexArray], ComplexArray]


class Probes:
    """Probes follow the channels' timing, gains and frequencies.

    channels: the numbers of those that are compared. total: about how many samples will come.
    continuous: the samples are one recording, so that a channel can be moved back into line.
    least_late: a smaller lag than this is no fault, if it is there from the start.
    """

    def __init__(self, channels: IntArray, total: int, continuous: bool, least_late: int) -> None:
        self.channels, self._continuous, self._least_late = channels, continuous, least_late
        self._length = max(PROBE_SAMPLES, SAMPLES_PER_CHANNEL * len(channels)) + 2 * EDGE
        self._hop = max(self._length, total // PROBES) if continuous else total
        self._steps, self._turns = StepSearch(), TurnSearch(len(channels))
        self._lags = self._harmless = np.zeros(len(channels), dtype=int)
        self._proposed: tuple[IntArray, int] | None = None
        self._in_line_at = np.full(len(channels), -1)
        self._anchor, self._unheard, self._heard_db = 0, 0, -np.inf
        self._off_frequency = np.zeros(len(channels), dtype=bool)
        self._moves: list[tuple[int, int, IntArray]] = []
        self._gain_steps: list[tuple[int, int, RealArray]] = []
        self.covariance = np.zeros((len(channels), len(channels)), dtype=complex)
        self.count = 0

    def add(
        self, raw: ComplexArray, start: int, sound: BoolArray, delays: IntArray, undo: Equalizer
    ) -> None:
        """Probe the next raw samples where they are `sound`. `delays` are known, and whole."""

        def taken(place: int, length: int) -> ComplexArray:
            shifts = delays.copy()
            shifts[self.channels] += self._lags
            part = timing.aligned(raw[:, place : place + length + np.ptp(shifts)], shifts)
            if part.shape[1] < self._length:
                return part[:, :0]
            part = undo(part)[self.channels, EDGE:-EDGE]
            return np.asarray(part - part.mean(axis=1, keepdims=True))

        hop = raw.shape[1] // max(raw.shape[1] // self._hop, 1)  # Even, from stretch to stretch.
        for place in range(0, raw.shape[1], hop):
            reach = self._length + int(np.ptp(delays) + np.ptp(self._lags))
            if not sound[place : place + reach].all():
                continue
            if not (part := taken(place, self._length)).size:
                return
            probe = Probe(start + place, start + place + reach, sample_covariance(part))
            self.covariance, self.count = self.covariance + probe.covariance, self.count + 1
            self._turns.add(probe)
            if step := self._steps.add(probe):
                self._gain_steps.append(step)
            if self._follow_timing(part, probe) and self._continuous:
                wide = taken(place, WIDE_SAMPLES)
                lags = timing.find_lags(wide, self._anchor)[0]
                # The lags must hold here already, and not only further on.
                here = timing.aligned(wide, lags)[:, : self._length]
                if lags.any() and timing.hears(here, self._anchor)[lags != 0].all():
                    self._move(lags, probe.stop + int(np.ptp(lags)))

    def _follow_timing(self, part: ComplexArray, probe: Probe) -> bool:
        """Look for lags and frequency offsets, and return whether a wide search is due."""
        lags, in_line = timing.find_lags(part, self._anchor)
        if lags.any():
            if self._proposed and np.array_equal(lags, self._proposed[0]):
                self._move(*self._proposed)
            else:
                self._proposed = lags, probe.stop
            return False
        if in_line.sum() > 1:
            self._in_line_at[in_line] = probe.start
        if in_line.all():
            self._proposed = None
        heard = np.abs(probe.coherence[self._anchor]) ** 2 * part.shape[1] > timing.CHANCE
        level_db = float(probe.level_db.mean())
        if heard.all():
            self._heard_db = level_db
        elif level_db < self._heard_db - PAUSE_DB:
            return False
        if heard.sum() < 2:  # The anchor may be the one at fault.
            self._anchor = int(np.abs(probe.coherence).sum(axis=1).argmax())
        self._unheard = 0 if heard.all() else self._unheard + 1
        if self._unheard not in WIDE_SEARCH_AT:
            return False
        self._off_frequency |= timing.off_frequency(part, self._anchor)
        return True

    def _move(self, lags: IntArray, seen_by: int) -> None:
        """Take further lags as certain. They began after those channels were last in line."""
        since = int(self._in_line_at[lags != 0].min())
        self._lags, self._proposed = timing.about_majority(self._lags + lags), None
        if since < 0 and np.abs(lags).max() < self._least_late:
            self._harmless = self._harmless + lags
        else:
            self._moves.append((since, seen_by, timing.about_majority(self._lags - self._harmless)))
        self._in_line_at[lags != 0] = seen_by

    def _named(self, mask: BoolArray) -> tuple[int, ...]:
        return tuple(self.channels[mask].tolist())

    def _timing_faults(self, end: int) -> Iterator[Fault]:
        action, before = CORRECTED if self._continuous else STRETCH_LEFT_OUT, 0 * self._lags
        stops = [*(max(since, 0) for since, _, _ in self._moves[1:]), end]
        for (since, seen_by, lags), stop in zip(self._moves, stops, strict=False):
            kind, start = ("late", 0) if since < 0 else ("slip", seen_by)
            for lag in set(lags[lags != 0].tolist()):
                yield Fault(kind, self._named(lags == lag), start, max(stop, start), action, lag)
            if since >= 0:
                yield Fault("slipping", self._named(lags != before), since, seen_by)
            before = lags

    def _step_faults(self, end: int) -> Iterator[Fault]:
        """Yield each stretch from a step until the gains are back, since it may turn phases too."""
        total = np.zeros(len(self.channels))
        stops = [*(stop for _, stop, _ in self._gain_steps[1:]), end]
        for (start, _, step), stop in zip(self._gain_steps, stops, strict=False):
            total = np.where(np.abs(total + step) < SAME_DB, 0, total + step)
            if total.any():
                size = round(float(np.median(total[total != 0])), 1)
                yield Fault("gain step", self._named(total != 0), start, stop, size=size)

    def faults(self, end: int) -> list[Fault]:
        """Return what was found in the samples, which stop at `end`."""
        found = [*self._timing_faults(end), *self._step_faults(end)]
        off = self._off_frequency
        if self._continuous and not off.any():  # Between frames, the calibration follows drift.
            off = self._turns.turning()
        if off.any():
            found.append(Fault("frequency offset", self._named(off), 0, end, CHANNEL_LEFT_OUT))
        return found
