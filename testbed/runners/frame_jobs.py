"""This module scores a stored capture in small jobs, for any process that sees the file."""

import os
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from analysis.estimators.interface import Estimator
from captures import Capture
from testbed.receiver.frames import read_usable, receptions
from testbed.receiver.plan import ReceiverPlan
from testbed.receiver.receiver import FrameScore, Receiver


class _Reader(threading.local):
    """A _Reader keeps the last capture open, since opening one costs as much as scoring a frame."""

    capture: Capture | None = None
    _state: tuple[object, ...] = ()
    _plan: ReceiverPlan | None = None

    def open(self, path: Path) -> Capture:
        """Return that capture, which is opened anew only if the file or the process has changed."""
        # A cluster's worker outlives files, and a forked one must not share its parent's handle.
        state = (path, os.getpid(), path.stat().st_mtime_ns if path.exists() else None)
        if self.capture is None or state != self._state:
            self.close()
            self.capture, self._state = Capture(path), state
        return self.capture

    def cached_plan(self, plan: ReceiverPlan) -> ReceiverPlan:
        """Return an earlier job's copy of the plan, whose filters have been worked out already."""
        if self._plan is None or self._plan.identity != plan.identity:
            self._plan = plan
        return self._plan

    def close(self) -> None:
        if self.capture is not None:
            self.capture.close()
        self.capture = self._plan = None


READER = _Reader()


@dataclass
class ScoredFrames:
    """ScoredFrames are what one FrameJob gives back.

    left_out: how many frames could not be used, by reason. clipped: how many clip the ADC.
    with_all: the scores of the baselines that were given all the snapshots.
    read_at: when each frame that was scored had been read, by `time.monotonic`.
    """

    scores: list[FrameScore] = field(default_factory=list)
    with_all: list[FrameScore] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    clipped: int = 0
    read_at: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class FrameJob:
    """A FrameJob reads and scores some frames of one capture.

    with_all: a second receiver, whose options give its baselines all the snapshots.
    """

    plan: ReceiverPlan
    receiver: Receiver
    indices: Sequence[int]
    with_truth: bool = True
    with_all: Receiver | None = None
    folder: Path = field(default_factory=Path.cwd)

    def run(self) -> ScoredFrames:
        done, capture = ScoredFrames(), READER.open(self.folder / self.plan.path)
        plan = READER.cached_plan(self.plan)
        for index in self.indices:
            frame = read_usable(capture, index, plan.mending)
            if isinstance(frame, str):
                done.left_out[frame] += 1
                continue
            done.clipped += frame.clipped > 0
            done.read_at[index] = time.monotonic()
            frame = frame if self.with_truth else replace(frame, truth=None)
            heard = receptions(plan, frame)
            done.scores += [self.receiver.receive(one, index).insisting() for one in heard]
            if self.with_all is not None:
                if plan.virtual_user and not plan.dwells:  # Its windows depend on T.
                    heard = receptions(replace(plan, options=self.with_all.options), frame)
                done.with_all += [self.with_all.what_if(one, index) for one in heard]
        return done


@dataclass(frozen=True)
class CurveJob:
    """A CurveJob scores one frame at several T, or numbers of dwells. It decodes no bits.

    most_windows: score only so many of a recording's frame.
    """

    plan: ReceiverPlan
    estimators: tuple[Estimator, ...]
    index: int
    counts: Sequence[int]
    most_windows: int
    folder: Path = field(default_factory=Path.cwd)

    def run(self) -> list[tuple[int, FrameScore]]:
        """Return each score, with the T or the number of dwells that gave it."""
        frame = read_usable(
            READER.open(self.folder / self.plan.path), self.index, self.plan.mending
        )
        plan, scores = READER.cached_plan(self.plan), list[tuple[int, FrameScore]]()
        if isinstance(frame, str):
            return scores
        if not any(one.needs_truth for one in self.estimators):
            frame = replace(frame, truth=None)
        # The frame is cut once, for the largest T, so that every T has the same windows.
        option = "dwells" if plan.dwells else "snapshots"
        cut = receptions(plan.with_options(**{option: max(self.counts)}), frame)
        heard = cut[:: max(-(-len(cut) // self.most_windows), 1)]
        for count in self.counts:
            varied = plan.with_options(**{option: count})
            heard = receptions(varied, frame) if plan.dwells else heard
            receiver = Receiver(self.estimators, varied.options)
            scores += [(count, receiver.what_if(one, self.index)) for one in heard]
        return scores
