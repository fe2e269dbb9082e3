"""This module turns bursts into an endless series of frames, with calibration checks between."""

import math
import time
from collections.abc import Iterator
from typing import TypeAlias

from analysis.numerics import ComplexArray
from calibration import Calibration, CalibrationError
from calibration.tracking import Check, Checker
from captures.layout import Frame, Record
from testbed.acquisition.lost_samples import ADVICE, arrived_broken, follows, strongest_signal
from testbed.acquisition.stream import Stream, StreamEvent
from testbed.config.tables import SourceConfig
from testbed.errors import RunError
from testbed.events import CHECK_FAILED, NO_FRAME, SAMPLES_LOST
from testbed.radios.base import count_clipped
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.reference import reference_sequence

#: A capture gives up after this many searches in a row have found no frame.
MAX_MISSES = 12
CHECK_SAMPLES = 4096
#: A missed frame is examined at once only if the user's loop is no longer than this.
LONGEST_QUICK_LOOP = 2**15
#: Checks are spaced out so that they take no more than this share of the air time.
MAX_CHECK_SHARE = 0.015
Item: TypeAlias = Frame | Check | StreamEvent


class CheckSchedule:
    """A CheckSchedule checks the calibration reference when that is due.

    air_s: the air time that checks have taken.
    weights: those through which a hybrid array receives the reference.
    """

    def __init__(self, stream: Stream) -> None:
        rig = stream.rig
        self._stream, self._settings = stream, rig.config.reference
        is_wanted = self._settings.check_interval_s > 0 and not rig.setup.is_analog
        self.enabled = is_wanted and rig.controls(self._settings)
        self.checker = Checker(rig.setup.of_chains())
        self.weights: ComplexArray | None = None
        self._connection = self._checked_connection = 0
        self._next_s = self.air_s = 0.0
        self._offsets = [0.0] if rig.config.source_of(self._settings) == "radio" else None

    @property
    def due(self) -> bool:
        """Tell whether the interval has passed, or the radio was opened again."""
        stream = self._stream
        return self.enabled and (
            stream.connections > self._connection or stream.time_s >= self._next_s
        )

    def check(self, *, resume: bool = True) -> Iterator[Item]:
        """Receive the reference, and yield the check if it passed, and then any events.

        resume: the user's signal is sent again afterwards.
        """
        stream, rig = self._stream, self._stream.rig
        busy = rig.busy_s
        stream.send(self._settings)
        if self.weights is None:
            burst = stream.insist(CHECK_SAMPLES)
        else:
            burst = stream.insist_at(self.weights, CHECK_SAMPLES)[1]
        self._connection = stream.connections
        if follows(strongest_signal(burst.samples), reference_sequence(), self._offsets) is False:
            stream.note(SAMPLES_LOST)
        stream.send(rig.config.link if resume else None)
        cost = max(rig.busy_s - busy, CHECK_SAMPLES / rig.setup.sample_rate_hz)
        self.air_s += cost
        self._next_s = stream.time_s + max(self._settings.check_interval_s, cost / MAX_CHECK_SHARE)
        try:
            fresh = self._connection > self._checked_connection
            check = self.checker.check(burst.samples, stream.time_s, fresh)
        except CalibrationError:
            stream.note(CHECK_FAILED)
        else:
            self._checked_connection = self._connection
            yield check
        yield from stream.take_events()


class Acquisition:
    """An Acquisition yields each frame, raw, and all else that belongs in the file.

    calibration: only helps the search, by lining the channels up.
    patience: how many searches in a row may fail; None for a recording, which ends by itself,
        and of which every frame is taken.
    """

    def __init__(
        self, stream: Stream, calibration: Calibration | None, patience: int | None = MAX_MISSES
    ) -> None:
        config = stream.rig.config
        self._stream, self._calibration, self._patience = stream, calibration, patience
        self.waveform = sent_waveform(config)
        self.has_user = config.source_of(config.link) != "none"
        self.checks = CheckSchedule(stream)
        self.finder = self.waveform.finder()
        self._rate = stream.rig.setup.sample_rate_hz
        self._stride = self.waveform.stride(
            config.frame_spacing_samples * self._rate / config.radio.sample_rate_hz
        )
        self._after_frame = self.waveform.spacing_samples if patience is None else self._stride
        self.frame_samples = self.waveform.stored_samples
        self._next: int | None = None
        self._tracking, self._misses = False, 0
        self._offsets: list[float] | None = None
        self._missed: ComplexArray | None = None
        self._broken = False

    def __iter__(self) -> Iterator[Item]:
        stream, connection = self._stream, self._stream.connections
        if not self.checks.enabled:
            stream.send(stream.rig.config.link)
        while True:
            while self.checks.due:  # Again at once, if the link dropped as the user resumed.
                yield from self.checks.check()
                self._tracking = False  # A transmitter that starts again starts a new grid.
            if stream.connections != connection:
                connection, self._next, self._tracking = stream.connections, None, False
            asked_at = time.monotonic()
            frame = self._frame()
            yield from stream.take_events()
            if frame is not None:
                yield frame
                if frame.start_sample < 0:
                    time.sleep(max(asked_at + self._stride / self._rate - time.monotonic(), 0.0))
            if self._misses == self._patience:
                raise RunError(self._why_no_frame())

    def _note_a_miss(self, burst: ComplexArray) -> None:
        """Test a burst with no frame for lost samples, which are not the transmitter's fault."""
        self._missed = burst
        quick = self._patience is not None and self.waveform.loop_samples <= LONGEST_QUICK_LOOP
        if quick and follows(burst, self.waveform.period(), self._offsets) is False:
            self._broken = True
            self._stream.note(SAMPLES_LOST)

    def _arrives_in_pieces(self) -> bool:
        """Test the user and the reference for lost samples, once the capture has failed."""
        stream, config, loop = self._stream, self._stream.rig.config, self.waveform.period()
        if self._missed is not None and follows(self._missed, loop, self._offsets) is False:
            return True
        signals: list[tuple[SourceConfig, ComplexArray]] = []
        if self.checks.enabled:
            signals.append((config.reference, reference_sequence()))
        if len(loop) <= LONGEST_QUICK_LOOP and not stream.rig.interferes:
            signals.append((config.link, loop))
        for signal, sent in signals:
            if stream.rig.controls(signal):
                stream.send(signal)
                burst = stream.insist(len(sent) + CHECK_SAMPLES).samples
                if arrived_broken(stream, signal, burst, sent):
                    return True
        return False

    def _why_no_frame(self) -> str:
        failed = f"No frame of the user was found in {self._misses} tries."
        if self._broken or self._arrives_in_pieces():
            self._stream.note(SAMPLES_LOST)
            return f"{failed} The signal arrives in pieces, so samples are being lost. {ADVICE}"
        if self._stream.rig.interferes:
            failed += " The interferer may be drowning it: try a lower interferer.transmit_gain_db."
        return (
            f"{failed} Check that its transmitter is on and strong enough, at this carrier; and, "
            f"behind a converter, radio.inverted. {self.finder.advice()}"
        )

    def groups(self) -> dict[str, Record]:
        """Return the groups that the file's header needs to describe the frames."""
        return {"waveform": self.waveform.to_record()} if self.has_user else {}

    def finish(self) -> Iterator[Item]:
        """Yield the check that closes a capture."""
        self._stream.watch()
        if self.checks.enabled:
            yield from self.checks.check(resume=False)

    def _frame(self) -> Frame | None:
        """Receive one burst and cut the frame out of it. Return None if there is none."""
        stream = self._stream
        stored, period = self.waveform.stored_samples, self.waveform.period_samples
        slack = self.waveform.slack_samples
        # A burst one period longer than a frame holds a whole one, wherever it starts.
        spare = 0 if not self.has_user else 2 * slack if self._tracking else period
        burst = stream.receive(stored + spare, self._next, period)
        if burst is None:  # The frame timing still holds, since the radio's clock runs on.
            return None
        offset, frequency, timing, found = 0, 0.0, math.nan, None
        if self.has_user:
            aligner = self.checks.checker.latest or self._calibration
            found = self.finder.find(
                aligner.equalize(burst.samples) if aligner else burst.samples,
                None if burst.start_sample is None else slack,  # The grid may have held.
            )
            offset, frequency = (found.start, found.frequency) if found else (0, 0.0)
            if found and aligner and aligner.aligns_on_first_channel:
                timing = found.timing
        at = -1 if burst.start_sample is None else burst.start_sample + offset
        lost_track = self._tracking and found is None
        self._tracking = found is not None and at >= 0
        if at >= 0 and not lost_track:
            self._next = at + (self._after_frame - slack if self._tracking else self._stride)
        if self.has_user and found is None:
            self._misses += 1
            stream.note(NO_FRAME)
            self._note_a_miss(burst.samples)
            return None
        self._misses, self._broken, self._offsets = 0, False, [frequency]
        samples = burst.samples[:, offset : offset + stored]
        return Frame(
            samples=samples,
            time_s=stream.time_s + offset / self._rate,
            start_sample=at,
            frequency_offset_hz=frequency * self._rate,
            timing_offset_samples=timing,
            clipped=count_clipped(samples),
            overflow=burst.overflow,
            slot=found.slot if found else -1,
            truth=stream.rig.truth(at) if self.has_user else None,
        )
