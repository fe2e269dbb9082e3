"""This module saves what is left of a damaged capture."""

from pathlib import Path

from captures.recover import Recovery, recover_capture
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike
from testbed.recordings.repair import with_layout, with_waveform


def recover(capture: PathLike, out: PathLike, *, progress: Progress = no_progress) -> Recovery:
    """Write all that is readable of a damaged or truncated capture to a new file."""
    return recover_capture(
        Path(capture),
        Path(out),
        lambda header: with_layout(with_waveform(header)),
        lambda done, total: progress("Recovering", done, total),
    )
