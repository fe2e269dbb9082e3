"""This module imports another tool's recording as a capture."""

from collections.abc import Sequence
from pathlib import Path

from analysis.mat_files import mat_damage
from calibration import Calibration
from captures.errors import CaptureError
from captures.files import check_new
from captures.importers.opening import open_source
from captures.importers.source import Options
from testbed.config.schema import Config
from testbed.errors import InputError
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike, as_calibration, as_paths
from testbed.recordings.importing import (
    ImportSummary,
    channel_numbers,
    store_source,
)


def import_recording(
    files: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    sample_format: str | None = None,
    channels: int | None = None,
    layout: str | None = None,
    skip_bytes: int = 0,
    variable: str | Sequence[str] | None = None,
    element_axis: int | None = None,
    pick: str | Sequence[int] | None = None,
    sample_rate_hz: float | None = None,
    carrier_hz: float | None = None,
    spacing_m: float | None = None,
    samples: tuple[int | None, int | None] = (None, None),
    config: Config | None = None,
    find_frames: bool = False,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    note: str = "",
    progress: Progress = no_progress,
) -> ImportSummary:
    """Store another tool's recording as a capture. `testbed docs recordings` lists the formats.

    sample_format, channels, skip_bytes: of raw files. layout: "interleaved" or "sequential".
    variable: the arrays or columns that hold the samples, as a sequence or with commas between.
    element_axis: where an array's shape leaves it open.
    pick: the channels to keep, counted from 0, in the order of the elements.
    sample_rate_hz, carrier_hz, spacing_m: needed only if neither the file nor `config` has them.
    samples: the first sample to keep, and the one after the last.
    find_frames: the recording holds the waveform of `config`; store its frames.
    calibration: stored beside the samples, which stay raw.
    force: skip the checks on the samples, and accept a calibration made with other settings.
    """
    path, known = Path(out), as_calibration(calibration)
    check_new(path)
    if find_frames and config is None:
        raise InputError("--find-frames needs the --config that the waveform was made with.")
    if config is not None and config.hybrid is not None:
        raise InputError(
            "--config is for a hybrid array, and a recording does not tell which weights were set "
            "when. Use `testbed capture`, or analysis.estimate_hybrid in a script."
        )
    names = variable if variable is None or isinstance(variable, str) else ",".join(variable)
    options = Options(
        sample_format,
        channels,
        names,
        element_axis,
        force,
        layout,
        skip_bytes or 0,
        channel_numbers(pick),
    )
    paths = as_paths(files)
    for file in paths:
        if file.is_file() and (damage := mat_damage(file)):
            raise CaptureError(damage)
    with open_source(paths, options) as source:
        return store_source(
            source,
            path,
            samples=samples,
            sample_rate_hz=sample_rate_hz,
            carrier_hz=carrier_hz,
            spacing_m=spacing_m,
            config=config,
            find_frames=find_frames,
            known=known,
            force=force,
            note=note,
            progress=progress,
        )
