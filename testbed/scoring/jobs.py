"""Scoring in small jobs, which can run in any process that sees the file."""

import os
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from captures import Capture
from testbed.scoring.plan import AnyScorer, Plan, read_usable, score_trial
from testbed.scoring.score import TrialScores


class _Reader(threading.local):
    """Keeps the last capture open, since opening one costs as much as scoring a frame."""

    capture: Capture | None = None
    _state: tuple[object, ...] = ()

    def open(self, path: Path) -> Capture:
        # A cluster's worker outlives files, and a forked one must not share its parent's handle.
        state = (path, os.getpid(), path.stat().st_mtime_ns if path.exists() else None)
        if self.capture is None or state != self._state:
            self.close()
            self.capture, self._state = Capture(path), state
        return self.capture

    def close(self) -> None:
        if self.capture is not None:
            self.capture.close()
        self.capture = None


READER = _Reader()


@dataclass(frozen=True)
class JobResult:
    """left_out: how many frames could not be used, by reason."""

    groups: list[list[TrialScores]]
    left_out: Counter[str]
    clipped: int


@dataclass(frozen=True)
class Job:
    """sample: score only so many trials of each frame, for a quick look. None scores all."""

    plan: Plan
    scorer: AnyScorer
    indices: range
    snapshots: int
    sample: int | None = None

    def run(self) -> JobResult:
        scored: list[list[TrialScores]] = []
        left_out: Counter[str] = Counter()
        clipped = 0
        capture = READER.open(self.plan.absolute_path)
        for index in self.indices:
            frame = read_usable(capture, index)
            if isinstance(frame, str):
                left_out[frame] += 1
                continue
            clipped += frame.clipped > 0
            groups: Sequence[Sequence[Any]] = self.plan.trials.groups(frame)
            if self.sample is not None:
                spread = groups[:: max(-(-len(groups) // self.sample), 1)]
                groups = [[group[index % len(group)]] for group in spread]
            for group in groups:
                scored.append([score_trial(self.scorer, trial, self.snapshots) for trial in group])
        return JobResult(scored, left_out, clipped)
