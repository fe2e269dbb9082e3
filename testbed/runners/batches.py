"""This module runs jobs here, in local processes or on a Dask cluster, with the same numbers."""

import math
import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from typing import Any, Protocol, Self, TypeVar

from threadpoolctl import ThreadpoolController

from testbed.errors import InputError, RunError
from testbed.feedback import LOGGER

#: Starting workers can take a second or two, so shorter work is done here.
WORTH_WORKERS_S = 3.0
CONNECT_TIMEOUT_S = 10
MOST_WINDOWS_WORKERS = 61  # Python refuses more there.
#: Each worker holds its own copy of the data, and more than these add no speed.
MOST_WORKERS_PER_CORE = 2
JOBS_AHEAD = 4  # For each worker.
#: A cluster counts as at least so many workers, since more may join after we have asked.
LEAST_CLUSTER_WORKERS = 4


class Runnable(Protocol):
    """A Runnable is a job that can be pickled, and run in any process."""

    def run(self) -> Any: ...


Job = TypeVar("Job", bound=Runnable)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 (its own BLAS must be loaded to be limited)

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """Limit BLAS to one thread, since on our small matrices more would only fight the workers.

    The limit holds at once, and is lifted again if the result is used in a `with` block.
    """
    return _blas().limit(limits=1)


def core_count() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_elsewhere(job: Runnable) -> Any:
    one_blas_thread()
    return job.run()


def _leave_signals_to_the_parent() -> None:
    """Make a worker ignore Ctrl-C, and end when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent: Any = multiprocessing.parent_process()
    threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()


def _connect(address: str) -> Any:
    """Return a Dask client of the scheduler at that address."""
    if not re.fullmatch(r"((tcp|tls)://)?(\[[\w:]+\]|[\w.-]+):\d+", address):
        raise InputError(
            f"--scheduler is {address!r}. Give its address, as in tcp://127.0.0.1:8786."
        )
    try:
        distributed = import_module("distributed")
    except ImportError as error:
        raise RunError(
            "Dask is not installed. In the project's folder run `pip install '.[cluster]'`."
        ) from error
    try:
        return distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError as error:
        raise RunError(
            f"No Dask scheduler answers at {address}. Check that it runs there."
        ) from error


class Runner:
    """A Runner gives results in the jobs' order, and keeps only a few jobs ahead.

    Use it in a `with` block. It starts local processes only once the work proves long enough.
    """

    def __init__(self, workers: int, scheduler: str | None = None) -> None:
        most = MOST_WORKERS_PER_CORE * core_count()
        if workers > most and scheduler is None:
            LOGGER.warning(
                f"--workers is {workers}, but more than {most} add no speed here. Using {most}."
            )
        self._workers, self._scheduler = min(workers, most), scheduler
        self._executor: Any = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            client = self._cleanup.enter_context(_connect(self._scheduler))
            threads = sum(client.nthreads().values())
            if not threads:
                LOGGER.warning("The scheduler has no workers yet. Waiting for one.")
            self._executor, self._workers = (
                client.get_executor(pure=False),
                max(threads, LEAST_CLUSTER_WORKERS),
            )
        self._cleanup.enter_context(one_blas_thread())
        return self

    def run(self, jobs: Iterable[Job], total: int) -> Iterator[tuple[Job, Any]]:
        """Yield each job with its result.

        total: about how many jobs there are.
        """
        waiting: deque[tuple[Job, Future[Any]]] = deque()
        for done, job in enumerate(jobs, start=1):
            if self._executor is None:
                began = time.monotonic()
                yield job, job.run()
                self._start_pool_for((time.monotonic() - began) * (total - done))
                continue
            waiting.append((job, self._executor.submit(_run_elsewhere, job)))
            if len(waiting) > JOBS_AHEAD * self._workers:
                yield self._finished(*waiting.popleft())
        yield from (self._finished(*pair) for pair in waiting)

    def _finished(self, job: Job, future: Future[Any]) -> tuple[Job, Any]:
        """Wait for a job's result, and turn a failure of the workers into a RunError."""
        try:
            return job, future.result()
        except BrokenProcessPool as error:
            raise RunError("A worker process died. Try again with --workers 1.") from error
        except Exception as error:
            if self._scheduler is None or type(error).__module__.startswith(
                ("testbed", "captures", "analysis")
            ):
                raise
            raise RunError(
                f"The cluster failed ({type(error).__name__}: {error}). Check that it is still up, "
                "and that every worker has this release of sdr-testbed."
            ) from error

    def start_workers(self) -> None:
        """Start the processes now, since they cannot be forked once another thread runs."""
        self._start_pool_for(math.inf)
        if self._executor is not None:
            self._executor.submit(int)

    def _start_pool_for(self, seconds: float) -> None:
        """Start the processes, if so many seconds of work are worth it."""
        if self._workers > 1 and seconds > WORTH_WORKERS_S:
            # A fork starts at once with the compiled code loaded, but is unsafe beside threads.
            can_fork = sys.platform == "linux" and threading.active_count() == 1
            context = multiprocessing.get_context("fork" if can_fork else "spawn")
            if sys.platform == "win32":
                self._workers = min(self._workers, MOST_WINDOWS_WORKERS)
            self._executor = ProcessPoolExecutor(
                self._workers, context, _leave_signals_to_the_parent
            )
            self._cleanup.callback(self._executor.shutdown, cancel_futures=True)

    def __exit__(self, *details: object) -> None:
        self._cleanup.close()
