"""This module captures and estimates at once."""

import threading
from pathlib import Path
from typing import Any

from analysis.estimators import LS_BASELINE, suited_to
from analysis.options import takes
from calibration import Calibration
from testbed.acquisition.capturing import CaptureOrder, CaptureSummary, run_capture
from testbed.config.options import AnalysisOptions
from testbed.config.schema import Config
from testbed.feedback import Warnings
from testbed.files import PathLike, as_calibration
from testbed.procedures.presenters import LivePresenter
from testbed.radios.driver import DriverLike, as_driver
from testbed.receiver.receiver import Receiver
from testbed.runners.analysis_plan import choose_estimators, settle_options
from testbed.runners.listeners import ClosedLoop, Feeder
from testbed.runners.live import LiveRun
from testbed.runners.session import Session


@takes(AnalysisOptions)
def online(
    config: Config,
    out: PathLike,
    *,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    frames: int | None = None,
    duration_s: float | None = None,
    seed: int | None = None,
    beamformer: DriverLike = None,
    **options: Any,
) -> Session:
    """Return a session that captures in real time, and estimates as the frames arrive.

    The file gets every frame. An estimator that falls behind skips to the newest.
    A hybrid array waits for them instead, loads each one's weights, and measures the result.
    beamformer: your own driver for the analog weights: a function, or FILE.py:FUNCTION.
    options: replace those keys of the [analysis] table, and are stored with the capture.
    """
    known, driver = as_calibration(calibration), as_driver(beamformer, config)
    order = CaptureOrder(Path(out), known, force, frames, duration_s, seed, driver)
    warnings, array, hybrid = Warnings(), config.geometry, config.hybrid is not None
    warnings.extend(known.warnings if known else ())
    settled, named = settle_options(config.analysis.model_dump(), options, warnings)
    has_truth = config.radio.backend == "emulator" and config.link.source != "none"
    has_truth = has_truth and config.emulator.scene.channel is None and array.grid is not None
    shown = list(
        choose_estimators(named, array, hybrid, 1, None if named and has_truth else "this rig")
    )
    if hybrid:  # The baselines' weights are loaded too, so that every ratio is of measured figures.
        rivals = [one for one in suited_to(array, hybrid) if one.is_baseline]
    else:  # By default one contender, and PBCE if it can run: that is all that two cores can do.
        finders = sorted((one for one in shown if one.finds_angles), key=lambda e: not e.projects)
        shown, rivals = shown if named else [LS_BASELINE, finders[0]], [LS_BASELINE]
    names = [one.name for one in shown]
    if hybrid and not named:  # The file must tell whose weights were loaded.
        settled = settled.model_copy(update={"estimators": tuple(names)})
    live = LiveRun(Receiver(tuple(dict.fromkeys(shown + rivals)), settled), names, warnings, True)
    live.presenter = LivePresenter()

    def run(stop: threading.Event) -> CaptureSummary:
        if config.hybrid is None:
            live.start_workers()
            listener = Feeder(live, order.path, stop)
        else:
            live.load_estimators()
            listener = ClosedLoop(live, order.path, stop, config.hybrid.dwells)
        stored = config.model_copy(update={"analysis": settled})
        return run_capture(stored, order, listener, real_time=True)

    return Session(live, run)
