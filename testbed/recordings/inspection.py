"""This module reads a whole capture, to say what it holds and what is damaged."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.numerics import decibels, power
from calibration.tracking import Track
from captures import Capture
from captures.hdf5_access import writer_is_alive
from captures.layout import SWEPT
from testbed.capture_calibration import track_of, whole_calibration
from testbed.feedback import Progress, Warnings
from testbed.files import PathLike
from testbed.headers import array_in_words
from testbed.receiver.health import Health, HealthCheck
from testbed.waveforms.lookup import stored_name

#: The most damaged frames whose numbers are given.
MAX_LISTED = 100
#: These cost no frame by themselves. If one is lost, "no-frame" follows.
HARMLESS = ("check-failed", "overflow-flag", "underflow")


@dataclass(frozen=True)
class Inspection:
    """An Inspection says what a capture holds, and what is wrong with it.

    frames: committed, the damaged ones among them. damaged: the first of their numbers.
    being_written: a live process has the file open.
    gaps: places where frames or samples are missing. events: what was logged, by kind.
    levels_dbfs: each channel's mean power.
    channels: fewer than the elements in a hybrid array, whose frames have `dwells` probing
        dwells, and then one at the weights of each estimator in `loaded`.
    has_slots: each frame is a numbered slot. waveform: the name of what the user sent, if any.
    health: what is wrong with the samples, and what an analysis would do about it.
    """

    path: str
    frames: int
    elements: int
    complete: bool
    being_written: bool
    kind: str
    created: str
    note: str
    duration_s: float
    samples: int
    carrier_hz: float
    sample_rate_hz: float
    spacing_m: float
    radio: Mapping[str, Any]
    calibration: Mapping[str, Any] | None
    has_truth: bool
    gaps: int
    events: Mapping[str, int]
    clipped_frames: int
    damaged_frames: int
    damaged: tuple[int, ...]
    levels_dbfs: tuple[float, ...]
    warnings: tuple[str, ...]
    channels: int
    dwells: int | None
    loaded: tuple[str, ...]
    array: str
    has_slots: bool = False
    waveform: str | None = None
    health: Health = field(default_factory=Health)


def _calibration(track: Track | None) -> dict[str, Any] | None:
    """Return a summary of the stored calibration and its checks, or None if there is none."""
    if track is None:
        return None
    return {
        "created": track.base.created,
        "reference_kind": track.base.reference_kind,
        "status": whole_calibration(track).status,
        "checks": track.checks,
        "drift_deg": track.drift_deg if track.checks else None,
    }


def inspect_capture(capture: PathLike, progress: Progress) -> Inspection:
    """Read every frame of the capture, and return what was found."""
    warnings = Warnings()
    with Capture(capture) as source:
        header, events = source.header, source.events()
        energy, sound = np.zeros(header.channels), np.zeros(len(source), dtype=bool)
        samples, clipped, end_s, names = 0, 0, 0.0, list[str]()
        stored = "calibration" in header.groups
        track = track_of(source, None, False, warnings) if stored else None
        check = HealthCheck(header, track, len(source))
        for index, frame in source.sound_frames():
            check.add(index, frame)
            with np.errstate(over="ignore", invalid="ignore"):
                energy += power(frame.samples).sum(axis=1)
            sound[index], clipped = True, clipped + (frame.clipped > 0)
            samples += frame.samples.shape[1]
            end_s = frame.time_s + frame.samples.shape[1] / header.sample_rate_hz
            if frame.dwells is not None:
                names = [
                    name.decode(errors="replace")
                    for name in frame.dwells["estimator"]
                    if name != SWEPT
                ]
                dwell_s = header.frame_samples / len(frame.dwells) / header.sample_rate_hz
                end_s = frame.dwells["time_s"].max() + dwell_s
            progress("Reading", index + 1, len(source))
        damaged = np.flatnonzero(~sound)
        if len(damaged):
            warnings.add(f"Damaged frames: {len(damaged)}. `testbed recover` copies the rest.")
        if not np.isfinite(energy).all():
            warnings.add("Some samples are NaN or infinite.")
        return Inspection(
            path=str(capture),
            frames=len(source),
            elements=header.elements,
            complete=source.complete,
            being_written=not source.complete and writer_is_alive(source.path),
            kind=header.kind,
            waveform=stored_name(header) if header.kind == "frames" else None,
            has_slots=header.has_slots,
            created=header.created,
            note=header.note,
            duration_s=end_s,
            samples=samples,
            carrier_hz=header.carrier_hz,
            sample_rate_hz=header.sample_rate_hz,
            spacing_m=header.spacing_m,
            radio=header.radio,
            calibration=_calibration(track),
            has_truth=source.has_truth,
            gaps=len({one.frame for one in events if one.kind not in HARMLESS and one.frame}),
            events=dict(Counter(event.kind for event in events)),
            clipped_frames=clipped,
            damaged_frames=len(damaged),
            damaged=tuple(damaged[:MAX_LISTED].tolist()),
            levels_dbfs=tuple(decibels(np.maximum(energy / max(samples, 1), 1e-30)).tolist()),
            warnings=warnings.messages,
            channels=header.channels,
            dwells=names.count("") or None,
            array=array_in_words(header),
            loaded=tuple(filter(None, names)),
            health=check.result().health,
        )
