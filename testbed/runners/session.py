"""This module runs a live analysis in the background while its caller watches."""

import gc
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from captures.interrupts import deferred_interrupts
from testbed.acquisition.capturing import CaptureSummary
from testbed.headers import scene_seed
from testbed.provenance import code_digests, file_digest, made_with
from testbed.receiver.live_estimate import LiveEstimate
from testbed.results.live import LiveResult
from testbed.runners.batches import one_blas_thread
from testbed.runners.live import LiveRun

#: So many estimates wait for a slow reader, which bounds the memory that they take.
KEPT_ESTIMATES = 1024
#: A watcher is shown the figures this often.
REFRESH_S = 0.25
# Python lets a thread keep the interpreter for 5 ms by default, which is a quarter of the budget.
SWITCH_INTERVAL_S = 3e-4


class Session:
    """A Session runs a live analysis in a thread of its own.

    Use it in a `with` block; leaving the block stops it, with any file finished.

    Iterating gives each `LiveEstimate` as it is made. A slow reader loses the oldest.
    """

    def __init__(self, live: LiveRun, run: Callable[[threading.Event], CaptureSummary | None]):
        self._run, self._stop, self._changed = run, live.stop, threading.Condition()
        self._estimates: deque[LiveEstimate] = deque(maxlen=KEPT_ESTIMATES)
        self._live, live.publish = live, self._publish
        self._thread = threading.Thread(target=self._work)
        self._done = threading.Event()
        self._summary: CaptureSummary | None = None
        self._failure: BaseException | None = None
        self._restore = ExitStack()

    def _publish(self, estimate: LiveEstimate) -> None:
        with self._changed:
            self._estimates.append(estimate)
            self._changed.notify()

    def _work(self) -> None:
        try:
            try:
                self._summary = self._run(self._stop)
            finally:
                self._live.finish()
        except BaseException as error:
            self._failure = error
        with self._changed:
            self._done.set()
            self._changed.notify()

    def __enter__(self) -> Self:
        self._restore.enter_context(one_blas_thread())
        self._restore.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        gc.freeze()  # A full collection over every imported module takes several frames.
        self._restore.callback(gc.unfreeze)
        self._thread.start()
        return self

    def __iter__(self) -> Iterator[LiveEstimate]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._estimates or self._done.is_set())
                if not self._estimates:
                    return
                estimate = self._estimates.popleft()
            yield estimate

    def result(self) -> LiveResult:
        """Return the figures so far, or the final ones after the `with` block."""
        result = self._live.result()
        if self._summary is None:
            return result
        warnings = tuple(dict.fromkeys(self._summary.warnings + result.warnings))
        return replace(result, capture=self._summary, warnings=warnings, made_with=self._made_with)

    @cached_property
    def _made_with(self) -> dict[str, Any]:
        """Return what a finished capture's figures were made with."""
        assert self._summary is not None
        path, receiver, plan = self._summary.path, self._live.receiver, self._live.plan
        inputs = {str(path): file_digest(path)} | code_digests(receiver.estimators)
        seed = scene_seed(plan.header) if plan else None
        return made_with(seed, receiver.options.model_dump(mode="json"), inputs)

    def run(self, watch: Callable[[LiveResult], None] | None = None) -> LiveResult:
        """Run to the end or to Ctrl-C, in place of a `with` block, and return the figures.

        watch: is called with the figures so far, a few times a second.
        """
        self._live.publish = None
        with self, suppress(KeyboardInterrupt):
            while not self._done.wait(REFRESH_S):
                if watch is not None:
                    watch(self.result())
        return self.result()

    def __exit__(self, *details: object) -> None:
        with deferred_interrupts(), self._restore:
            self._stop.set()
            self._thread.join()
        if self._failure is not None:
            raise self._failure
