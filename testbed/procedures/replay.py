"""A capture's frames through the live path: replayed, or followed while the file grows."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from analysis.estimators import REFERENCE
from calibration import Calibration
from calibration.tracking import Check
from captures import Capture
from captures.hdf5_access import writer_is_alive
from testbed.capture_calibration import CheckLog, whole_calibration
from testbed.config.options import AnalysisOptions, takes
from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.files import PathLike, as_calibration, check_outputs
from testbed.procedures.analysis_setup import set_up
from testbed.receiver.frames import read_usable
from testbed.receiver.setup import ReceiverSetup
from testbed.results.per_block import block_log
from testbed.results.results import LiveResult
from testbed.runners.batches import Runner
from testbed.runners.frame_jobs import FrameJob
from testbed.runners.live import LiveRun
from testbed.runners.session import Session

POLL_S = 0.05
BLOCKS_IN_A_JOB, BLOCKS_WORTH_WORKERS = 96, 400
#: A follower may be started together with its writer, whose file comes with the first frame.
WAIT_FOR_FILE_S = 20.0


def _wait_for_a_frame(path: Path) -> None:
    deadline = time.monotonic() + WAIT_FOR_FILE_S
    while time.monotonic() < deadline and path.parent.is_dir():
        if path.exists():
            with Capture(path) as capture:
                if len(capture) or not writer_is_alive(path):
                    return
        time.sleep(POLL_S)


def _growing(capture: Capture, live: LiveRun, stop: threading.Event) -> Generator[int, None, None]:
    """Each frame's number as it is committed, until the writer ends or dies."""
    done, track = 0, live.setup.track if live.setup else None
    # The receiver's track has the checks up to some earlier moment. This log takes them all from
    # the first, so a check is new exactly when it puts the log's track ahead.
    log = None if track is None else CheckLog(whole_calibration(track), capture.header)
    try:
        while True:
            alive = writer_is_alive(capture.path)
            capture.refresh()
            checks, events = [Check(**row) for row in capture.take_checks()], capture.take_events()
            live.events.update(event.kind for event in events)
            if log is not None and track is not None:
                for event in events:
                    log.add(event)
                for check in checks:
                    log.add(check)
                    if log.track.checks > track.checks:
                        track.add(check)
                        live.warnings.extend(track.findings)
            yield from range(done, len(capture))
            done = len(capture)
            if not alive and not capture.complete:
                live.warnings.add(f"The writer of {capture.path} stopped before it had finished.")
            if capture.complete or not alive or stop.wait(POLL_S):
                return
    finally:
        live.warnings.extend(log.warnings(len(capture)) if log else ())


def _play(
    setup: ReceiverSetup, speed: float | None, follow: bool, live: LiveRun, stop: threading.Event
) -> None:
    left_out, began, first_s = Counter[str](), time.monotonic(), None
    with Capture(setup.path) as capture, closing(_growing(capture, live, stop)) as growing:
        live.events.update(event.kind for event in (() if follow else capture.events()))
        for index in growing if follow else range(setup.frames):
            frame = read_usable(capture, index)
            if isinstance(frame, str):
                left_out[frame] += 1
                continue
            first_s = frame.time_s if first_s is None else first_s
            due = began + (frame.time_s - first_s) / speed if speed else time.monotonic()
            if stop.wait(max(due - time.monotonic(), 0.0)):
                break
            if index % setup.frame_step == 0:
                live.feed(frame, index, due)
            live.count(due)
    _note_unread(live, left_out)


def _play_in_workers(
    setup: ReceiverSetup, runner: Runner, live: LiveRun, stop: threading.Event
) -> None:
    """Each worker reads and scores its own frames, and the scores are taken in order."""
    with Capture(setup.path) as capture:
        live.events.update(event.kind for event in capture.events())
    left_out, frames = Counter[str](), range(setup.frames)
    size = -(-BLOCKS_IN_A_JOB // setup.blocks)
    jobs = (
        FrameJob(setup, live.receiver, frames[start : start + size], live.wants_truth)
        for start in frames[::size]
    )
    for _, part in runner.run(jobs, len(frames[::size])):
        left_out += part.left_out
        for score in part.scores:
            live.add(score, part.read_at[score.frame])
        for read_at in part.read_at.values():
            live.count(read_at)
        if stop.is_set():
            break
    _note_unread(live, left_out)


def _note_unread(live: LiveRun, left_out: Counter[str]) -> None:
    live.unread = left_out.total()
    live.warnings.extend(f"Frames left out because they are {k}: {n}." for k, n in left_out.items())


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
        _wait_for_a_frame(Path(capture))
    known, warnings = as_calibration(calibration), Warnings()
    analysis = set_up([Path(capture)], known, force, options, warnings, follow, against)
    receiver, (setup,) = analysis.receiver(), analysis.captures
    if not any(one.family == "user" for one in analysis.shown):  # Only they get a verdict here.
        receiver = replace(receiver, estimators=tuple(dict.fromkeys([*analysis.shown, REFERENCE])))
    live = LiveRun(receiver, analysis.names, warnings, causal=False)
    live.rival = analysis.rival_name
    if not setup.dwells:
        receiver.warm_up()
    live.start(setup)
    in_order = speed or follow or receiver.remembers or setup.frame_step > 1
    shared = workers > 1 and not in_order and setup.frames * setup.blocks >= BLOCKS_WORTH_WORKERS
    with Runner(workers) as runner:
        play = partial(_play, setup, speed, follow, live)
        if shared:
            runner.start_workers()
            play = partial(_play_in_workers, setup, runner, live)
        with block_log(per_block) as live.log:
            return Session(live, play).run(watch)
