"""This module exports a capture's samples for other tools."""

from calibration import Calibration
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike
from testbed.recordings.exporting import ExportSummary, export_capture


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
    return export_capture(capture, out, calibrated, calibration, force, progress)
