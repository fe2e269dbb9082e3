"""Capturing: frames from the radio into a file."""

import math
import secrets
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

from calibration import Calibration, storage
from captures.files import check_new
from captures.interrupts import deferred_interrupts
from captures.layout import Frame, Header
from captures.writer import CaptureWriter
from testbed.config.schema import Config
from testbed.errors import InputError, RunError
from testbed.feedback import Progress, Warnings, no_progress
from testbed.link.waveform import Waveform
from testbed.procedures.acquire import acquire_frames
from testbed.procedures.common import PathLike, as_calibration, setup_of_radio
from testbed.radios import open_radio
from testbed.radios.base import RadioState
from testbed.version import software


@dataclass(frozen=True)
class CaptureSummary:
    """events: how often each thing that costs a frame happened. seed: repeats an emulated run."""

    path: Path
    frames: int
    elements: int
    seconds: float
    seed: int
    clipped_frames: int
    events: Mapping[str, int]
    interrupted: bool
    warnings: tuple[str, ...]


def _header(
    config: Config, state: RadioState, waveform: Waveform, calibration: Calibration | None
) -> Header:
    groups = {"waveform": waveform.to_record()}
    if calibration is not None:
        groups["calibration"] = storage.to_record(calibration)
    return Header(
        kind="frames",
        frame_samples=waveform.stored_samples,
        software=software(),
        note=config.note,
        configuration=config.model_dump(mode="json"),
        radio=asdict(state),
        groups=groups,
        **asdict(setup_of_radio(config, state)),
    )


class _Recorder:
    """Makes the file at the first frame, so that a rig that never works leaves nothing behind."""

    def __init__(self, path: Path, header: Header, cleanup: ExitStack) -> None:
        self._path, self._header, self._cleanup = path, header, cleanup
        self._writer: CaptureWriter | None = None
        self._unwritten: list[tuple[float, str]] = []
        self.events: Counter[str] = Counter()
        self.clipped_frames = 0

    @property
    def frames(self) -> int:
        return self._writer.frames if self._writer else 0

    def add(self, item: Frame | tuple[float, str]) -> None:
        if not isinstance(item, Frame):
            self._unwritten.append(item)
            self.events[item[1]] += 1
        elif self._writer is None:
            with deferred_interrupts():
                writer = CaptureWriter(self._path, self._header, item.truth)
                self._writer = self._cleanup.enter_context(writer)
        while self._writer and self._unwritten:
            self._writer.log(*self._unwritten.pop(0))
        if self._writer and isinstance(item, Frame):
            self._writer.append(item)
            self.clipped_frames += item.clipped > 0


def _check_extent(frames: int | None, duration_s: float | None, seed: int | None) -> None:
    if frames is not None and duration_s is not None:
        raise InputError("Give --frames or --duration, not both.")
    if frames is not None and frames < 1:
        raise InputError(f"--frames is {frames}. Ask for at least 1.")
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"--duration is {duration_s:g}. Give a positive number of seconds.")
    if seed is not None and seed < 0:
        raise InputError(f"--seed is {seed}. Give 0 or more.")


def capture(
    config: Config,
    out: PathLike,
    *,
    calibration: Calibration | PathLike | None = None,
    frames: int | None = None,
    duration_s: float | None = None,
    seed: int | None = None,
    progress: Progress = no_progress,
) -> CaptureSummary:
    """Store `frames` frames, or as many as come in `duration_s` of wall-clock time.

    With neither, the configuration gives the count. Ctrl-C ends the capture with its file whole.
    `seed` picks the emulator's scenes and noise; left out, a new one is drawn and stored.
    """
    _check_extent(frames, duration_s, seed)
    path, known = Path(out), as_calibration(calibration)
    check_new(path)
    seed = secrets.randbelow(10**6) if seed is None else seed
    waveform, warnings = Waveform.from_config(config.link), Warnings()
    total, interrupted = duration_s or frames or config.capture.frames, False
    with ExitStack() as cleanup:
        radio = cleanup.enter_context(open_radio(config, seed, real_time=duration_s is not None))
        state = radio.state()
        if known is None:
            warnings.add(
                "Capturing with NO CALIBRATION. PBCE needs one: run `testbed calibrate`, and give "
                "its file to --calibration, here or in `testbed analyze`."
            )
        else:
            known.check_fits(setup_of_radio(config, state))
        recorder = _Recorder(path, _header(config, state, waveform, known), cleanup)
        began = time.monotonic()
        try:
            radio.transmit(waveform.period(), "user")
            for item in acquire_frames(radio, waveform, known, config.capture.frames_per_s):
                recorder.add(item)
                done = time.monotonic() - began if duration_s else recorder.frames
                progress("Capturing", min(done, total), total)
                if done >= total and recorder.frames:
                    break
        except KeyboardInterrupt:
            if not recorder.frames:
                raise
            interrupted = True
        except RunError as error:
            kept = f" The {recorder.frames} frames so far are safe in {path}."
            raise RunError(f"{error}{kept if recorder.frames else ''}") from error
    if recorder.clipped_frames:
        warnings.add(f"{recorder.clipped_frames} frames clip the ADC. Lower radio.gain_db.")
    return CaptureSummary(
        path=path,
        frames=recorder.frames,
        elements=state.channels,
        seconds=time.monotonic() - began,
        seed=seed,
        clipped_frames=recorder.clipped_frames,
        events=dict(recorder.events),
        interrupted=interrupted,
        warnings=warnings.messages,
    )
