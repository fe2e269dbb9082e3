"""Exporting a capture, and recovering one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration import Calibration
from captures import Capture, Frame, Header
from captures.export import Contents, write_export
from captures.files import check_new
from captures.recover import Recovery, recover_capture
from testbed.config.schema import AnalysisConfig, LinkConfig
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings, no_progress
from testbed.link.waveform import Waveform
from testbed.procedures.analysis_setup import track_of
from testbed.procedures.common import PathLike, as_calibration
from testbed.scoring.framed import FramedTrials
from testbed.scoring.plan import Plan, make_plan
from testbed.scoring.recorded import calibrated as calibrated_segment


@dataclass(frozen=True)
class ExportSummary:
    """samples: on each element. snapshots_per_block: set if they are a link's snapshots."""

    path: Path
    frames: int
    elements: int
    samples: int
    snapshots_per_block: int | None
    warnings: tuple[str, ...]


def _snapshots(frame: Frame, plan: Plan) -> Frame:
    if isinstance(plan.trials, FramedTrials):
        blocks = [trial.snapshots for trial in plan.trials.groups(frame)[0]]
        return replace(frame, samples=np.hstack(blocks), start_sample=-1)
    return replace(frame, samples=calibrated_segment(frame, plan.trials.track))


def export(
    capture: PathLike,
    out: PathLike,
    *,
    calibrated: bool = False,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> ExportSummary:
    """Write (elements, samples) as .sigmf, .npy or .mat, with the frames end to end.

    calibrated: the interference-only snapshots, block after block, instead of the raw samples.
        Giving a `calibration`, to replace the stored one, implies it.
    """
    path, warnings, lengths = Path(out), Warnings(), list[int]()
    check_new(path)
    with Capture(capture) as source:
        plan, extras = None, dict[str, Any]()
        if calibrated or calibration is not None:
            if calibration is None and "calibration" not in source.header.groups:
                raise InputError(f"{capture} holds no calibration. Give one with --calibration.")
            track = track_of(source, as_calibration(calibration), force, warnings)
            plan = make_plan(source, track, AnalysisConfig(snapshots=1), warnings)
            extras["noise_power"] = plan.noise_power
            if isinstance(plan.trials, FramedTrials):
                extras["snapshots_per_block"] = plan.available

        def frames() -> Iterator[Frame]:
            for index, raw in source.sound_frames():
                frame = raw if plan is None else _snapshots(raw, plan)
                if frame.samples.size:
                    lengths.append(frame.samples.shape[1])
                    yield frame
                progress("Exporting", index + 1, len(source))
            if not lengths:
                raise InputError(f"{capture} has no readable frame. Capture it again.")

        write_export(path, Contents(path.stem, source.header, frames(), extras))
        if len(lengths) < len(source):
            warnings.add(f"Frames left out as damaged or too short: {len(source) - len(lengths)}.")
    per_block = extras.get("snapshots_per_block")
    return ExportSummary(
        path, len(lengths), source.header.elements, sum(lengths), per_block, warnings.messages
    )


def _with_waveform(header: Header) -> Header:
    """The waveform follows from the configuration. With neither, the samples still count."""
    if header.kind != "frames" or "waveform" in header.groups:
        return header
    if "link" not in header.configuration:
        return replace(header, kind="recording")
    waveform = Waveform.from_config(LinkConfig.model_validate(header.configuration["link"]))
    return replace(header, groups={**header.groups, "waveform": waveform.to_record()})


def recover(capture: PathLike, out: PathLike, *, progress: Progress = no_progress) -> Recovery:
    """Write all that is readable of a damaged or truncated capture to a new file."""
    return recover_capture(
        Path(capture),
        Path(out),
        _with_waveform,
        lambda done, total: progress("Recovering", done, total),
    )
