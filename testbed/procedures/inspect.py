"""A capture at a glance. Every frame is read, so that damage is found."""

from collections import Counter
from typing import Any

import numpy as np

from analysis.numerics import decibels, power
from captures import Capture
from captures.hdf5_access import writer_is_alive
from testbed.capture_calibration import track_of, whole_calibration
from testbed.feedback import Progress, Warnings, no_progress
from testbed.files import PathLike
from testbed.headers import array_in_words
from testbed.report.inspection import Inspection

MAX_LISTED = 100
# These cost no frame by themselves. If one is lost, "no-frame" follows.
HARMLESS = ("check-failed", "overflow-flag", "underflow")


def _calibration(capture: Capture, warnings: Warnings) -> dict[str, Any] | None:
    stored = "calibration" in capture.header.groups
    track = track_of(capture, None, False, warnings) if stored else None
    if track is None:
        return None
    return {
        "created": track.base.created,
        "reference_kind": track.base.reference_kind,
        "status": whole_calibration(track).status,
        "checks": track.checks,
        "drift_deg": track.drift_deg if track.checks else None,
    }


def inspect(capture: PathLike, *, progress: Progress = no_progress) -> Inspection:
    """Describe a capture, also while it grows."""
    warnings = Warnings()
    with Capture(capture) as source:
        header, events = source.header, source.events()
        energy, sound = np.zeros(header.channels), np.zeros(len(source), dtype=bool)
        samples, clipped, end_s, names = 0, 0, 0.0, list[str]()
        for index, frame in source.sound_frames():
            with np.errstate(over="ignore", invalid="ignore"):
                energy += power(frame.samples).sum(axis=1)
            sound[index], clipped = True, clipped + (frame.clipped > 0)
            samples += frame.samples.shape[1]
            end_s = frame.time_s + frame.samples.shape[1] / header.sample_rate_hz
            if frame.dwells is not None:
                names = [name.decode(errors="replace") for name in frame.dwells["estimator"]]
                dwell_s = header.frame_samples / len(names) / header.sample_rate_hz
                end_s = frame.dwells["time_s"][-1] + dwell_s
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
            has_slots=header.has_slots,
            created=header.created,
            note=header.note,
            duration_s=end_s,
            samples=samples,
            carrier_hz=header.carrier_hz,
            sample_rate_hz=header.sample_rate_hz,
            spacing_m=header.spacing_m,
            radio=header.radio,
            calibration=_calibration(source, warnings),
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
        )
