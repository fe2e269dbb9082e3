"""Importing: another tool's recording into a capture."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from analysis.geometry import SPEED_OF_LIGHT_M_S
from calibration import Calibration, Setup, storage
from captures.files import check_new
from captures.importers.convert import write_recording
from captures.importers.raw import open_raw
from captures.layout import Header
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings, no_progress
from testbed.procedures.common import PathLike, as_calibration, as_paths
from testbed.version import software


@dataclass(frozen=True)
class ImportSummary:
    path: Path
    frames: int
    elements: int
    samples: int
    warnings: tuple[str, ...]


def _span(samples: tuple[int | None, int | None], length: int) -> range:
    start, stop = samples[0] or 0, length if samples[1] is None else samples[1]
    if not 0 <= start < stop <= length:
        raise InputError(
            f"--samples {start}:{stop} is not inside the recording. Give a part of 0:{length}."
        )
    return range(start, stop)


def _positive(value: float | None, flag: str, example: str) -> float:
    if value is None:
        raise InputError(f"The files do not say what {flag} is. Give it, as in {flag} {example}.")
    if not 0 < value < math.inf:
        raise InputError(f"{flag} is {value:g}. Give a positive value, as in {flag} {example}.")
    return float(value)


def import_recording(
    files: Sequence[PathLike],
    out: PathLike,
    *,
    sample_format: str = "cf32",
    sample_rate_hz: float | None = None,
    carrier_hz: float | None = None,
    spacing_m: float | None = None,
    samples: tuple[int | None, int | None] = (None, None),
    calibration: Calibration | PathLike | None = None,
    note: str = "",
    progress: Progress = no_progress,
) -> ImportSummary:
    """Store raw files, one for each element, as a capture.

    spacing_m: left out, half a wavelength is assumed, with a warning.
    samples: the first sample to keep, and the one after the last.
    calibration: stored beside the samples, which stay raw.
    """
    path, known, warnings = Path(out), as_calibration(calibration), Warnings()
    check_new(path)
    paths = as_paths(files)
    if len(paths) < 2:
        raise InputError("An array has at least 2 elements. Give one file for each, in order.")
    source = open_raw(paths, sample_format)
    span = _span(samples, source.length)
    sample_rate_hz = _positive(sample_rate_hz, "--sample-rate", "500e3")
    carrier_hz = _positive(carrier_hz, "--carrier", "916e6")
    warnings.extend(source.notices)
    if spacing_m is None:
        spacing_m = SPEED_OF_LIGHT_M_S / carrier_hz / 2
        warnings.add("No --spacing was given, so angles assume half a wavelength.")
    setup = Setup(len(paths), _positive(spacing_m, "--spacing", "0.15"), carrier_hz, sample_rate_hz)
    if known is not None:
        known.check_fits(setup)
    header = Header(
        kind="recording",
        frame_samples=len(span),
        software=software(),
        note=note,
        radio={"backend": "import", "format": sample_format, "files": source.channel_names},
        groups={} if known is None else {"calibration": storage.to_record(known)},
        **asdict(setup),
    )
    frames, notices = write_recording(
        source, span, header, path, lambda done: progress("Importing", done, len(span))
    )
    warnings.extend(notices)
    return ImportSummary(path, frames, setup.elements, len(span), warnings.messages)
