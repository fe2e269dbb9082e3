"""This module puts a capture through the live path: replayed, or followed while it grows."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from analysis.estimators import LS_BASELINE
from analysis.options import takes
from calibration import Calibration
from testbed.config.options import AnalysisOptions
from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.files import PathLike, as_calibration, check_outputs
from testbed.procedures.presenters import LivePresenter
from testbed.results.live import LiveResult
from testbed.results.per_block import block_log
from testbed.runners.analysis_plan import plan_analysis
from testbed.runners.batches import Runner
from testbed.runners.live import LiveRun
from testbed.runners.playback import BLOCKS_WORTH_WORKERS, play, play_in_workers, wait_for_a_frame
from testbed.runners.session import Session


@takes(AnalysisOptions)
def replay(
    capture: PathLike,
    *,
    speed: float | None = None,
    follow: bool = False,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    against: Any = None,
    per_block: PathLike | bool | None = None,
    watch: Callable[[LiveResult], None] | None = None,
    workers: int = 1,
    **options: Any,
) -> LiveResult:
    """Feed the stored frames to the online estimators. None is skipped, so `analyze` agrees.

    speed: times real time. None is as fast as it can.
    follow: go on with each new frame, until another process has finished the file.
    workers: processes to use, if there is no `speed` and nothing is remembered between frames.
    watch: called with the figures so far, a few times a second. The rest is as for `analyze`.
    """
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed is {speed:g}. Give a positive number, such as 1 for real time.")
    check_outputs(per_block)
    if follow:
        wait_for_a_frame(Path(capture))
    known, warnings = as_calibration(calibration), Warnings()
    plan = plan_analysis([Path(capture)], known, force, options, warnings, follow, against)
    receiver, (capture_plan,) = plan.receiver(), plan.captures
    if not any(one.family == "user" for one in plan.shown):  # Only they get a verdict here.
        receiver = replace(receiver, estimators=tuple(dict.fromkeys([*plan.shown, LS_BASELINE])))
    live = LiveRun(receiver, plan.names, warnings, causal=False)
    live.rival, live.presenter = plan.rival_name, LivePresenter()
    if not capture_plan.dwells:
        receiver.warm_up()
    live.start(capture_plan)
    in_order = speed or follow or receiver.remembers or capture_plan.frame_step > 1
    shared = (
        workers > 1
        and not in_order
        and capture_plan.frames * capture_plan.blocks >= BLOCKS_WORTH_WORKERS
    )
    with Runner(workers) as runner:
        feed = partial(play, capture_plan, speed, follow, live)
        if shared:
            runner.start_workers()
            feed = partial(play_in_workers, capture_plan, runner, live)
        with block_log(per_block) as live.log:
            result = Session(live, feed).run(watch)
    return replace(result, made_with=plan.made_with(calibration))
