"""This module describes a capture. It reads every frame, so that damage is found."""

from testbed.feedback import Progress, no_progress
from testbed.files import PathLike
from testbed.recordings.inspection import (
    Inspection,
    inspect_capture,
)


def inspect(capture: PathLike, *, progress: Progress = no_progress) -> Inspection:
    """Describe a capture, also while it grows."""
    return inspect_capture(capture, progress)
