"""This module writes a capture's samples, or its snapshots, in another tool's format."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration import Calibration
from captures import Capture, Frame
from captures.export import Contents, write_export
from captures.files import check_new
from testbed.capture_calibration import track_of
from testbed.config.tables import AnalysisConfig
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings
from testbed.files import PathLike, as_calibration
from testbed.receiver.frames import opening_frames, plan_receiver
from testbed.receiver.plan import ReceiverPlan
from testbed.waveforms.base import SentWaveform


@dataclass(frozen=True)
class ExportSummary:
    """An ExportSummary says what an export wrote.

    samples: on each element. snapshots_per_block: set if they are a link's snapshots.
    """

    path: Path
    frames: int
    elements: int
    samples: int
    snapshots_per_block: int | None
    warnings: tuple[str, ...]


def _snapshots(frame: Frame, plan: ReceiverPlan) -> Frame:
    """Return the frame with its calibrated, user-free snapshots in place of its samples."""
    if plan.virtual_user is not None:
        return replace(frame, samples=plan.waveform.interference(frame, plan.track))
    (blocks,) = plan.waveform.take_apart(frame, plan.track, plan.options)
    return replace(frame, samples=np.hstack(list(blocks.snapshots)), start_sample=-1)


def _dwell_extras(source: Capture) -> dict[str, Any]:
    """Return a hybrid array's layout and weights, with a row for each dwell in sample order."""
    of_frames = [np.asarray(frame.dwells) for _, frame in source.sound_frames()]
    if not of_frames:
        return {}
    rows = np.concatenate(of_frames)
    return {
        "chain_of": np.array(source.header.chain_of),
        "dwell_samples": source.header.frame_samples // len(of_frames[0]),
        "dwell_is_probe": (rows["estimator"] == b"").astype(int),
        "weights_real": rows["weights"].real,
        "weights_imag": rows["weights"].imag,
    }


def export_capture(
    capture: PathLike,
    out: PathLike,
    calibrated: bool,
    calibration: Calibration | PathLike | None,
    force: bool,
    progress: Progress,
) -> ExportSummary:
    """Write the capture to a new file. The arguments are those of `testbed.export`."""
    path, warnings, lengths = Path(out), Warnings(), list[int]()
    check_new(path)
    with Capture(capture) as source:
        plan, extras = None, dict[str, Any]()
        header = source.header
        if header.chain_of:
            if calibrated or calibration is not None or path.suffix.lower() == ".npy":
                raise InputError(
                    f"{capture} is from a hybrid array. It has no per-element snapshots, and its "
                    "samples need their weights: export it raw, as .mat or .sigmf."
                )
            extras = _dwell_extras(source)
            header = replace(header, elements=header.channels)
        if calibrated or calibration is not None:
            if calibration is None and "calibration" not in source.header.groups:
                raise InputError(f"{capture} holds no calibration. Give one with --calibration.")
            track = track_of(source, as_calibration(calibration), force, warnings)
            opening, options = opening_frames(source), AnalysisConfig.of(snapshots=1)
            plan = plan_receiver(
                source.path, header, len(source), opening, track, options, warnings
            )
            extras["noise_power"] = plan.noise_power
            if isinstance(plan.waveform, SentWaveform):
                extras["snapshots_per_block"] = plan.most_snapshots

        def frames() -> Iterator[Frame]:
            for index, raw in source.sound_frames():
                frame = raw if plan is None else _snapshots(raw, plan)
                if frame.samples.size:
                    lengths.append(frame.samples.shape[1])
                    yield frame
                progress("Exporting", index + 1, len(source))
            if not lengths:
                raise InputError(f"{capture} has no readable frame. Capture it again.")

        write_export(path, Contents(path.stem, header, frames(), extras))
        if len(lengths) < len(source):
            warnings.add(f"Frames left out as damaged or too short: {len(source) - len(lengths)}.")
    per_block = extras.get("snapshots_per_block")
    return ExportSummary(
        path, len(lengths), header.elements, sum(lengths), per_block, warnings.messages
    )
