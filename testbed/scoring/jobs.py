"""Scoring in small jobs, in this process or in several, with the same numbers either way."""

import multiprocessing
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from captures import Capture
from testbed.errors import RunError
from testbed.parallel import one_blas_thread
from testbed.scoring.plan import Plan, read_usable
from testbed.scoring.score import Scorer, TrialScores

#: Starting workers takes about a second, so shorter work is done here.
WORTH_WORKERS_S = 3.0


class _Reader(threading.local):
    """Keeps the last capture open, since opening one costs as much as scoring a frame."""

    capture: Capture | None = None

    def open(self, path: Path) -> Capture:
        if self.capture is None or self.capture.path != path:
            self.close()
            self.capture = Capture(path)
        return self.capture

    def close(self) -> None:
        if self.capture is not None:
            self.capture.close()
        self.capture = None


_READER = _Reader()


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
    scorer: Scorer
    indices: range
    snapshots: int
    sample: int | None = None

    def run(self) -> JobResult:
        scored: list[list[TrialScores]] = []
        left_out: Counter[str] = Counter()
        clipped = 0
        capture = _READER.open(self.plan.path)
        for index in self.indices:
            frame = read_usable(capture, index)
            if isinstance(frame, str):
                left_out[frame] += 1
                continue
            clipped += frame.clipped > 0
            groups = self.plan.trials.groups(frame)
            if self.sample is not None:
                spread = groups[:: max(-(-len(groups) // self.sample), 1)]
                groups = [[group[index % len(group)]] for group in spread]
            for group in groups:
                scored.append([self.scorer.score(trial, self.snapshots) for trial in group])
        return JobResult(scored, left_out, clipped)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    one_blas_thread()


class Runner:
    """Runs jobs in order. The matrices are small, so BLAS threads would only fight."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool: ProcessPoolExecutor | None = None

    def run(self, jobs: Iterable[Job], total: int) -> Iterator[tuple[Job, JobResult]]:
        waiting: deque[tuple[Job, Future[JobResult]]] = deque()
        try:
            for done, job in enumerate(jobs, start=1):
                if self._pool is None:
                    began = time.monotonic()
                    yield job, job.run()
                    self._start_pool_for((time.monotonic() - began) * (total - done))
                    continue
                waiting.append((job, self._pool.submit(job.run)))
                if len(waiting) > 2 * self._workers:
                    oldest, future = waiting.popleft()
                    yield oldest, future.result()
            yield from ((job, future.result()) for job, future in waiting)
        except BrokenProcessPool as error:
            raise RunError("A worker process died. Try again with --workers 1.") from error

    def _start_pool_for(self, seconds: float) -> None:
        if self._workers > 1 and seconds > WORTH_WORKERS_S:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._workers, context, _prepare_worker)

    def __enter__(self) -> Self:
        self._limits = one_blas_thread()
        return self

    def __exit__(self, *details: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        _READER.close()
        self._limits.restore_original_limits()
