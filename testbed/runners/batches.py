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
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, nullcontext
from functools import cache
from importlib import import_module
from typing import Any, Protocol, Self, TypeVar

from threadpoolctl import ThreadpoolController

from testbed.errors import InputError, RunError
from testbed.feedback import LOGGER, Warnings
from testbed.receiver.attempts import HOST, attempts_here, hosted_by
from testbed.runners import processes
from testbed.runners.roster import Roster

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
    on_a_cluster = HOST.get() is attempts_here
    with hosted_by(processes.attempts_in_a_worker if on_a_cluster else HOST.get()):
        return job.run()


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
        self._cleanup, self._warnings = ExitStack(), Warnings()
        self._roster: Roster | None = None
        self._spawns = False
        self._children: dict[int | None, Any] = {}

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

    def run(
        self, jobs: Iterable[Job], total: int, stop: threading.Event | None = None
    ) -> Iterator[tuple[Job, Any]]:
        """Yield each job with its result.

        total: about how many jobs there are. stop: once it is set, no worker is waited for.
        """
        waiting: deque[tuple[Job, Future[Any]]] = deque()
        for done, job in enumerate(jobs, start=1):
            if self._executor is None:
                began = time.monotonic()
                yield job, job.run()
                self._start_pool_for((time.monotonic() - began) * (total - done))
                continue
            waiting.append((job, self._submit(_run_elsewhere, job)))
            if len(waiting) > JOBS_AHEAD * self._workers:
                if not self._wait(waiting[0][1], stop):
                    return
                yield self._finished(*waiting.popleft())
        for job, future in waiting:
            if not self._wait(future, stop):
                return
            yield self._finished(job, future)

    def _submit(self, *call: Any) -> Future[Any]:
        try:
            with processes.script_hidden() if self._spawns else nullcontext():
                future: Future[Any] = self._executor.submit(*call)
        except BrokenProcessPool as error:
            raise self._death() from error
        self._children |= {one.pid: one for one in multiprocessing.active_children()}
        return future

    def _wait(self, future: Future[Any], stop: threading.Event | None) -> bool:
        """Wait for a job, and name any estimator that may have hung. Return False if stopped."""
        while not wait([future], processes.POLL_S).done:
            if stop is not None and stop.is_set():
                self._name_busy(processes.stopped_in_words)
                return False
            self._name_busy(processes.slow_in_words, processes.SLOW_S)
        return True

    def _name_busy(self, in_words: Callable[[str], str], for_s: float = 0.0) -> None:
        if self._roster is not None:
            self._warnings.extend(map(in_words, self._roster.busy(for_s).values()))

    def _death(self) -> Exception:
        """Return the error for a pool that has lost a worker, with the estimator that it ran."""
        self._executor.shutdown()
        for pid, name in self._roster.busy().items() if self._roster else ():
            code = self._children[pid].exitcode if pid in self._children else None
            if code != -signal.SIGTERM:  # That is how the pool ends the other workers.
                return InputError(processes.death_in_words(name, code))
        return RunError("A worker process died. Try again with --workers 1.")

    def _finished(self, job: Job, future: Future[Any]) -> tuple[Job, Any]:
        """Return a job's result, and turn a failure of the workers into an error of ours."""
        try:
            return job, future.result()
        except BrokenProcessPool as error:
            raise self._death() from error
        except Exception as error:
            if self._scheduler is None or type(error).__module__.startswith(
                ("testbed", "captures", "analysis")
            ):
                raise
            raise RunError(
                f"The cluster failed ({type(error).__name__}: {error}). Check that it is still up, "
                "and that every worker has this release of sdr-testbed. If an estimator of yours "
                "may have crashed a worker, a run without --scheduler names it."
            ) from error

    def start_workers(self) -> None:
        """Start the processes now, since they cannot be forked once another thread runs."""
        self._start_pool_for(math.inf)

    def _start_pool_for(self, seconds: float) -> None:
        """Start the processes, if so many seconds of work are worth it."""
        if self._workers > 1 and seconds > WORTH_WORKERS_S:
            self._spawns = not processes.can_fork()
            context = multiprocessing.get_context("spawn" if self._spawns else "fork")
            if sys.platform == "win32":
                self._workers = min(self._workers, MOST_WINDOWS_WORKERS)
            self._roster = Roster(context, self._workers)
            self._executor = ProcessPoolExecutor(self._workers, context, self._roster.join)
            self._cleanup.callback(self._executor.shutdown, cancel_futures=True)
            self._cleanup.callback(self._roster.close)
            # All start now, since a worker ends with the thread that started it.
            for _ in range(self._workers):
                self._submit(int)

    def __exit__(self, kind: object, *details: object) -> None:
        if kind is KeyboardInterrupt:
            self._name_busy(processes.stopped_in_words)
        self._cleanup.close()
