"""This module runs a capture: it joins the radio, the file, and any listener."""

import math
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from calibration import Calibration
from calibration.tracking import Check, Track
from captures import Header
from captures.errors import StorageError
from captures.files import check_new
from captures.layout import Event
from captures.writer import frames_that_fit
from testbed.acquisition.dwells import HybridAcquisition, Loop
from testbed.acquisition.frames import Acquisition, Item
from testbed.acquisition.lost_samples import ADVICE
from testbed.acquisition.recorder import Recorder, header_of
from testbed.acquisition.stream import Stream, StreamEvent
from testbed.capture_calibration import CheckLog
from testbed.config.schema import Config
from testbed.errors import InputError, RunError
from testbed.events import CHECK_FAILED, SAMPLES_LOST
from testbed.feedback import Progress, Warnings, no_progress
from testbed.radios.driver import Driver
from testbed.radios.plan import capture_signals
from testbed.radios.rig import Rig
from testbed.wording import counted

UNCALIBRATED = (
    "Capturing with NO CALIBRATION. PBCE needs one: run `testbed calibrate`, and give its file to "
    "--calibration, here or in `testbed analyze`."
)


@dataclass(frozen=True)
class CaptureSummary:
    """A CaptureSummary says what a capture stored, and what went wrong on the way.

    events: how often each kind of fault happened. seed: repeats an emulated run.
    checks: how many calibration checks were made. check_air_share: their share of the air time.
    """

    path: Path
    frames: int
    elements: int
    seconds: float
    seed: int
    clipped_frames: int
    events: Mapping[str, int]
    checks: int
    check_air_share: float
    interrupted: bool
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class CaptureOrder:
    """A CaptureOrder holds the arguments of `capture`, checked."""

    path: Path
    calibration: Calibration | None
    force: bool
    frames: int | None
    duration_s: float | None
    seed: int | None
    driver: Driver | None = None

    def __post_init__(self) -> None:
        if self.frames is not None and self.duration_s is not None:
            raise InputError("Give --frames or --duration, not both.")
        if self.frames is not None and self.frames < 1:
            raise InputError(f"--frames is {self.frames}. Ask for at least 1.")
        if self.duration_s is not None and not 0 < self.duration_s < math.inf:
            raise InputError(
                f"--duration is {self.duration_s:g}. Give a positive number of seconds."
            )
        if self.seed is not None and self.seed < 0:
            raise InputError(f"--seed is {self.seed}. Give 0 or more.")
        check_new(self.path)


class Listener(Loop):
    """A Listener is told of all that a capture meets. Only as a `Loop` may it make that wait."""

    header: Header
    track: Track | None

    def __init__(self, progress: Progress = no_progress) -> None:
        self.progress = progress

    def begin(self, header: Header, track: Track | None) -> None:
        """Take note of the capture's header and calibration, before anything is received."""
        self.header, self.track = header, track

    def hear(self, item: Item, arrived_at: float) -> None:
        """Take note of an item before it is written. `arrived_at` is by `time.monotonic`."""

    def wants_to_stop(self) -> bool:
        return False


@contextmanager
def _keeping_the_last_faults(stream: Stream, recorder: Recorder) -> Iterator[None]:
    """Store the faults that led to a RunError, before it ends the capture."""
    try:
        yield
    except RunError:
        for event in stream.take_events():
            recorder.add(event)
        raise


def _check_room(order: CaptureOrder, config: Config, header: Header) -> list[str]:
    """Refuse more --frames than the disk holds, and warn if any other capture would fill it.

    A long duration or a large configured count is how users record until Ctrl-C.
    """
    fit = frames_that_fit(order.path, header)
    room = f"The disk that holds {order.path} has room for about {counted(fit, 'frame')}"
    if order.frames is not None and order.frames > fit:
        raise InputError(
            f"{room}, and not for {order.frames}. Ask for fewer, or write to another disk. To "
            "record until Ctrl-C, run `testbed capture` with a long --duration."
        )
    timed = order.duration_s and order.duration_s * config.capture.frames_per_s
    if (order.frames or timed or config.capture.frames) > fit:
        return [f"{room}. The capture will stop there, unless you end it sooner."]
    return []


def run_capture(
    config: Config, order: CaptureOrder, listener: Listener, real_time: bool
) -> CaptureSummary:
    """Open the rig, and store frames until the order is met or the capture is stopped.

    real_time: an emulated radio keeps to the pace of a real one.
    """
    path, known, duration_s, warnings = order.path, order.calibration, order.duration_s, Warnings()
    seed = secrets.randbelow(10**6) if order.seed is None else order.seed
    total, interrupted = duration_s or order.frames or config.capture.frames, False
    with Rig(config, capture_signals(config), seed, real_time, driver=order.driver) as rig:
        stream = Stream(rig)
        warnings.extend(rig.coercions())
        warnings.extend(
            [UNCALIBRATED] if known is None else known.check_fits(rig.setup, force=order.force)
        )
        if rig.layout is None:
            acquisition = Acquisition(stream, known)
        else:
            acquisition = HybridAcquisition(stream, rig.layout, known, listener)
        header = header_of(rig, acquisition, known)
        warnings.extend(_check_room(order, config, header))
        log = None if known is None else CheckLog(known, header)
        listener.begin(header, None if log is None else log.track)
        warnings.extend(log.warnings(0, growing=True) if log else ())
        recorder, began = Recorder(path, header), time.monotonic()

        def keep(item: Item) -> None:
            listener.hear(item, stream.arrived_at)
            recorder.add(item)
            if log is not None and isinstance(item, Check):
                log.add(item)
                warnings.extend(log.track.findings)
            elif log is not None and isinstance(item, StreamEvent):
                log.add(Event(item.time_s, recorder.frames, item.kind))

        try:
            with recorder, _keeping_the_last_faults(stream, recorder):
                for item in acquisition:
                    keep(item)
                    done = time.monotonic() - began if duration_s else recorder.frames
                    expected = recorder.frames * total / max(done, 1e-9)
                    if recorder.frames:
                        expected = max(expected, recorder.frames)
                        listener.progress("Frames committed", recorder.frames, expected)
                    if listener.wants_to_stop():
                        raise KeyboardInterrupt
                    if done >= total and recorder.frames:
                        break
                for item in acquisition.finish():
                    keep(item)
        except KeyboardInterrupt:
            if not recorder.frames:
                raise
            interrupted = True
        except RunError as error:
            held = "frame so far is" if recorder.frames == 1 else "frames so far are"
            kept = f" The {recorder.frames} {held} safe in {path}."
            raise RunError(f"{error}{kept if recorder.frames else ''}") from error
        except StorageError as error:
            kept = f" It holds {counted(recorder.frames, 'committed frame')}."
            raise StorageError(f"{error}{kept if recorder.frames else ''}") from error
    warnings.extend(log.warnings(recorder.frames) if log else ())
    if recorder.clipped_frames:
        warnings.add(f"{recorder.clipped_frames} frames clip the ADC. Lower radio.gain_db.")
    if recorder.events[CHECK_FAILED]:
        warnings.add(
            f"{recorder.events[CHECK_FAILED]} calibration checks failed: the reference was not "
            "heard clear of interference. Raise reference.transmit_gain_db, or set "
            "reference.check_interval_s = 0."
        )
    if recorder.events[SAMPLES_LOST]:
        bursts = counted(recorder.events[SAMPLES_LOST], "burst")
        warnings.add(f"Samples were lost inside {bursts}, as the signal itself shows. {ADVICE}")
    return CaptureSummary(
        path=path,
        frames=recorder.frames,
        elements=header.elements,
        seconds=time.monotonic() - began,
        seed=seed,
        clipped_frames=recorder.clipped_frames,
        events=dict(recorder.events),
        checks=recorder.checks,
        check_air_share=acquisition.checks.air_s
        / max(stream.time_s, acquisition.checks.air_s, 1e-9),
        interrupted=interrupted,
        warnings=warnings.messages,
    )
