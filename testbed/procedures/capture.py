"""This module captures frames from the radio into a file."""

from pathlib import Path

from calibration import Calibration
from testbed.acquisition.capturing import CaptureOrder, CaptureSummary, Listener, run_capture
from testbed.config.schema import Config
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike, as_calibration
from testbed.radios.driver import DriverLike, as_driver
from testbed.runners.batches import one_blas_thread


def capture(
    config: Config,
    out: PathLike,
    *,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    frames: int | None = None,
    duration_s: float | None = None,
    seed: int | None = None,
    beamformer: DriverLike = None,
    progress: Progress = no_progress,
) -> CaptureSummary:
    """Store `frames` frames, or as many as come in `duration_s` of wall-clock time.

    With neither, the configuration gives the count. Ctrl-C ends the capture with its file whole.
    `seed` picks the emulator's scenes and noise; left out, a new one is drawn and stored.
    `force` accepts a calibration that was made with other settings or another radio.
    `beamformer` is your own driver for the analog weights: a function, or FILE.py:FUNCTION.
    """
    known, driver = as_calibration(calibration), as_driver(beamformer, config)
    order = CaptureOrder(Path(out), known, force, frames, duration_s, seed, driver)
    with one_blas_thread():
        return run_capture(config, order, Listener(progress), real_time=duration_s is not None)
