"""This module lets a parent see which user's estimator each worker of its pool is running."""

import ctypes
import multiprocessing
import os
import signal
import time
from contextlib import suppress
from typing import Any

from analysis.errors import AnalysisError
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Slot
from testbed.receiver.attempts import HOST, Attempt
from testbed.runners import processes

NAME_BYTES = 256
JOIN_POLL_S = 0.005


class _Row(ctypes.Structure):
    """A _Row is one worker's. `since` is by `time.monotonic`, and is 0 between estimators."""

    _fields_ = (
        ("pid", ctypes.c_long),
        ("since", ctypes.c_double),
        ("name", ctypes.c_char * NAME_BYTES),
    )


class Roster:
    """A Roster lies in shared memory, so it can be read when a worker has crashed or hung."""

    def __init__(self, context: Any, workers: int) -> None:
        self._rows, self._joined = context.RawArray(_Row, workers), context.Value("i", 0)
        self._closed = context.RawValue(ctypes.c_bool, False)

    def join(self) -> None:
        """Make this process a worker, with a row of its own, and wait for the others."""
        processes.settle_in()
        with self._joined.get_lock():
            self._row = self._rows[self._joined.value]
            self._joined.value += 1
        self._row.pid = os.getpid()
        HOST.set(self._host)
        # A pool starts no more workers while one is idle, and would start them later.
        while self._joined.value < len(self._rows) and not self._closed.value:
            time.sleep(JOIN_POLL_S)

    def _host(self, estimator: Estimator, slot: Slot) -> list[Attempt]:
        self._row.name = estimator.name.encode(errors="replace")[:NAME_BYTES]
        self._row.since = time.monotonic()
        try:
            if self._closed.value:
                raise AnalysisError(processes.stopped_in_words(estimator.name))
            return processes.attempts_in_a_worker(estimator, slot)
        finally:
            self._row.since = 0.0

    def busy(self, for_s: float = 0.0) -> dict[int, str]:
        """Return each estimator that has been on one frame for so long, by its process ID."""
        return {
            row.pid: row.name.decode(errors="replace")
            for row in self._rows
            if 0 < row.since <= time.monotonic() - for_s
        }

    def close(self) -> None:
        """Let no estimator begin, and kill the workers that are inside one.

        The others may be halfway through sending a result, for whose rest the pool would wait.
        """
        self._closed.value = True
        for pid in self.busy().keys() & {one.pid for one in multiprocessing.active_children()}:
            with suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
