"""This module gives each user's estimator a process, so that a crash or a hang harms no other."""

import math
import pickle
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from analysis.errors import AnalysisError
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Slot
from testbed.errors import TestbedError
from testbed.receiver.attempts import Attempt, attempts_here
from testbed.runners import processes
from testbed.runners.batches import one_blas_thread

#: A process keeps so many of an estimator's memories. Each trial of a sweep begins a new one.
KEPT_MEMORIES = 8


def _portable(attempt: Attempt) -> Attempt:
    """Return the attempt with a tuning that can be sent back, whatever object it was."""
    is_plain = attempt.tuning is None or isinstance(attempt.tuning, int | float | np.generic)
    return attempt if is_plain else replace(attempt, tuning=str(attempt.tuning))


def _serve(pipe: Any) -> None:
    """Take an estimator from the pipe, and then run it on each slot that follows."""
    one_blas_thread()
    memory_of = lru_cache(KEPT_MEMORIES)(lambda key: dict[str, Any]())
    try:
        estimator = pipe.recv()
    except Exception:  # It has loaded in the parent, which will then have to run it.
        pipe.send(False)
        return
    pipe.send(True)
    while True:
        slot, key = pipe.recv()
        try:
            made = processes.attempts_in_a_worker(estimator, replace(slot, memory=memory_of(key)))
            pipe.send([_portable(one) for one in made])
        except AnalysisError as error:
            pipe.send(error)


class _Process:
    """A _Process runs one estimator.

    asked_at: when it was given the work that it has not answered yet, or None.
    patience_s: how long a live capture waits for it.
    """

    def __init__(self, packed: bytes) -> None:
        self.process, self.pipe = processes.start(_serve)
        self.asked_at: float | None = None
        self.patience_s = processes.SLOW_S
        self.ask(packed)

    def ask(self, packed: bytes) -> None:
        self.asked_at = time.monotonic()
        with suppress(OSError):  # The answer tells that it has died.
            self.pipe.send_bytes(packed)


class Isolation:
    """An Isolation is a `Host` with a process for each estimator. It must be closed.

    An estimator that cannot be sent to another process runs in this one.

    stop: once it is set, an estimator that does not finish soon is ended.
    live: a radio is waiting, so an estimator that is far too late skips frames until it answers.
    """

    def __init__(
        self, warn: Callable[[str], None], stop: threading.Event | None = None, live: bool = False
    ) -> None:
        self._warn, self._stop, self._live = warn, stop or threading.Event(), live
        self._running: dict[Estimator, _Process | None] = {}
        self._deaths = Counter[Estimator]()

    def prepare(self, estimator: Estimator) -> _Process | None:
        """Return the estimator's process once it has loaded it, or None if it has to run here."""
        if estimator not in self._running:
            try:
                packed = pickle.dumps(estimator)
            except (TestbedError, pickle.PicklingError, AttributeError, TypeError):
                self._running[estimator] = None
            else:
                self._running[estimator] = child = _Process(packed)
                if not self._answer(estimator, child, math.inf):
                    self._end(estimator)
                    self._running[estimator] = None
        return self._running[estimator]

    def _end(self, estimator: Estimator) -> None:
        if child := self._running.pop(estimator):
            processes.end(child.process)
            child.pipe.close()

    def _answer(self, estimator: Estimator, child: _Process, patience_s: float) -> Any:
        """Wait for the process's answer, and raise AnalysisError if it gives none."""
        name, asked_at, warned = estimator.name, child.asked_at or 0.0, False
        while not child.pipe.poll() and child.process.is_alive():
            waited_s = time.monotonic() - asked_at
            if self._stop.is_set() and waited_s > processes.GRACE_S:
                self._end(estimator)
                self._warn(processes.stopped_in_words(name))
                raise AnalysisError(processes.stopped_in_words(name))
            if waited_s > patience_s:
                raise AnalysisError(
                    f"The estimator {name} has not answered in {patience_s:.0f} s and may have "
                    "hung, so it skips frames until it does."
                )
            if waited_s > processes.SLOW_S and not warned:
                self._warn(processes.slow_in_words(name))
                warned = True
            child.pipe.poll(processes.POLL_S)
        try:
            if not child.pipe.poll():  # It has died, and a process of its own holds the pipe open.
                raise EOFError
            answer, child.asked_at = child.pipe.recv(), None
        except (EOFError, OSError):
            child.process.join(processes.GRACE_S)
            self._end(estimator)
            self._deaths[estimator] += 1
            raise AnalysisError(processes.death_in_words(name, child.process.exitcode)) from None
        if isinstance(answer, AnalysisError):
            raise answer
        return answer

    def __call__(self, estimator: Estimator, slot: Slot) -> list[Attempt]:
        if self._live and self._deaths[estimator] >= processes.MAX_DEATHS:
            raise AnalysisError(processes.death_in_words(estimator.name, None))
        child = self.prepare(estimator)
        if child is None:
            return attempts_here(estimator, slot)
        if (asked_at := child.asked_at) is not None:  # That answer is for a frame long gone.
            self._answer(estimator, child, child.patience_s)
            child.patience_s = 2 * (time.monotonic() - asked_at)  # It is only slow.
        # The memory may hold anything, so it stays over there. Ours holds only its key.
        key = slot.memory.setdefault("kept as", uuid.uuid4())
        child.ask(pickle.dumps((replace(slot, memory={}, _shared={}, _spared_s=[]), key)))
        made: list[Attempt] = self._answer(
            estimator, child, child.patience_s if self._live else math.inf
        )
        self._deaths[estimator] = 0
        return made

    def close(self) -> None:
        """End the processes, and name any estimator that is cut short."""
        for estimator, child in list(self._running.items()):
            self._end(estimator)
            if child is not None and child.asked_at is not None:
                self._warn(processes.stopped_in_words(estimator.name))
