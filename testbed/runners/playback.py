"""This module feeds the frames of a stored or a growing capture to a live run."""

import threading
import time
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from calibration.tracking import Check
from captures import Capture
from captures.hdf5_access import writer_is_alive
from testbed.capture_calibration import CheckLog, whole_calibration
from testbed.receiver.frames import UNSOUND, read_usable
from testbed.receiver.plan import ReceiverPlan
from testbed.runners.batches import Runner
from testbed.runners.frame_jobs import FrameJob
from testbed.runners.live import LiveRun

#: A growing file is asked for new frames this often.
POLL_S = 0.05
#: A job holds about so many blocks, so that sending it costs little beside scoring it.
BLOCKS_IN_A_JOB = 96
#: A capture of fewer blocks is replayed in this process, since workers take time to start.
BLOCKS_WORTH_WORKERS = 400
#: A follower may be started together with its writer, whose file comes with the first frame.
WAIT_FOR_FILE_S = 20.0


def wait_for_a_frame(path: Path) -> None:
    """Wait until the capture has a frame or its writer has gone, for at most WAIT_FOR_FILE_S."""
    deadline = time.monotonic() + WAIT_FOR_FILE_S
    while time.monotonic() < deadline and path.parent.is_dir():
        if path.exists():
            with Capture(path) as capture:
                if len(capture) or not writer_is_alive(path):
                    return
        time.sleep(POLL_S)


def _growing(capture: Capture, live: LiveRun, stop: threading.Event) -> Generator[int, None, None]:
    """Yield each frame's number as it is committed, until the writer ends or dies."""
    done, track = 0, live.plan.track if live.plan else None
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


def play(
    plan: ReceiverPlan, speed: float | None, follow: bool, live: LiveRun, stop: threading.Event
) -> None:
    """Feed a capture's frames to a live run in order, until they end or `stop` is set.

    speed: times real time; None for no pauses. follow: go on as the file grows.
    """
    left_out, began, first_s = Counter[str](), time.monotonic(), None
    with Capture(plan.path) as capture, closing(_growing(capture, live, stop)) as growing:
        live.events.update(event.kind for event in (() if follow else capture.events()))
        for index in growing if follow else range(plan.frames):
            frame = read_usable(capture, index, plan.mending)
            if isinstance(frame, str):
                left_out[frame] += 1
                continue
            first_s = frame.time_s if first_s is None else first_s
            due = began + (frame.time_s - first_s) / speed if speed else time.monotonic()
            if stop.wait(max(due - time.monotonic(), 0.0)):
                break
            if index % plan.frame_step == 0:
                live.feed(frame, index, due)
            live.count(due)
    _note_unread(live, left_out)


def play_in_workers(
    plan: ReceiverPlan, runner: Runner, live: LiveRun, stop: threading.Event
) -> None:
    """Have the workers read and score the frames, and give the run their scores in order."""
    with Capture(plan.path) as capture:
        live.events.update(event.kind for event in capture.events())
    left_out, frames = Counter[str](), range(plan.frames)
    size = -(-BLOCKS_IN_A_JOB // plan.blocks)
    jobs = (
        FrameJob(plan, live.receiver, frames[start : start + size], live.wants_truth)
        for start in frames[::size]
    )
    for _, part in runner.run(jobs, len(frames[::size]), stop):
        left_out += part.left_out
        for score in part.scores:
            live.add(score, part.read_at[score.frame])
        for read_at in part.read_at.values():
            live.count(read_at)
        if stop.is_set():
            break
    _note_unread(live, left_out)


def _note_unread(live: LiveRun, left_out: Counter[str]) -> None:
    """Tell the run how many frames could not be used, and warn of each reason."""
    live.unread = left_out.total()
    del left_out[UNSOUND]
    live.warnings.extend(f"Frames left out because they are {k}: {n}." for k, n in left_out.items())
