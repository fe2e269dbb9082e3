"""This module runs a receiver in its own process, so that it never holds up the acquisition."""

import gc
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from testbed.errors import RunError, TestbedError
from testbed.feedback import Warnings
from testbed.receiver.attempts import HOST
from testbed.runners import processes

if TYPE_CHECKING:
    from captures import Frame
    from testbed.receiver.plan import ReceiverPlan
    from testbed.receiver.receiver import FrameScore, Receiver

#: The last frame gets this long to finish, so that a stuck estimator cannot hang the command.
LAST_FRAME_PATIENCE_S = 30.0


@dataclass(frozen=True)
class LiveFrame:
    """A LiveFrame is a frame that has just come in, with the plan by which it is received.

    at: when the frame came, by `time.monotonic`.
    """

    number: int
    frame: "Frame"
    plan: "ReceiverPlan"
    at: float


def _serve(pipe: Any) -> None:
    """Take a receiver from the pipe, and then score each frame that follows, until it closes."""
    from testbed.receiver.frames import receptions
    from testbed.runners.batches import one_blas_thread

    one_blas_thread()
    HOST.set(processes.attempts_in_a_worker)
    try:
        receiver = pipe.recv()
    except TestbedError as error:
        pipe.send(error)
        return
    receiver.warm_up()
    gc.freeze()  # A full collection over every imported module takes several frames.
    pipe.send(None)
    plan: Any = None
    while True:
        new_plan, frame, number = pipe.recv()
        plan = new_plan or plan
        pipe.send([receiver.receive(one, number) for one in receptions(plan, frame)])


class Worker:
    """A Worker scores the newest frame that it has been offered, and skips the others.

    record: is given each frame's scores, in a thread of the worker's own.
    stop: once it is set, the process is no longer waited for at length.
    """

    def __init__(
        self,
        receiver: "Receiver",
        record: Callable[[LiveFrame, list["FrameScore"]], None],
        warnings: Warnings,
        stop: threading.Event,
    ) -> None:
        self._names = ", ".join(one.name for one in receiver.estimators)
        self._stop, self._ended = stop, False
        self.receiver, self._record, self._warnings = receiver, record, warnings
        self._changed, self._closing = threading.Condition(), False
        self._current: LiveFrame | None = None
        self._waiting: LiveFrame | None = None
        self.skipped = self._deaths = 0
        self.failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._start_process()

    def _start_process(self) -> None:
        self._checks_sent = -1
        self._process, self._pipe = processes.start(_serve)

    def _send_receiver(self) -> None:
        """Send the receiver to the process, and wait until it has warmed up."""
        with suppress(ConnectionError):
            self._pipe.send(self.receiver)
        while not self._pipe.poll(processes.POLL_S):
            if self._stop.is_set() or self._ended:
                self._end()
                return
        if (error := self.collect()) is not None:
            raise error

    def begin(self) -> None:
        """Wait until the process is ready for frames."""
        self._send_receiver()
        self._thread.start()

    def collect(self) -> Any:
        """Wait for the process's next answer, and raise RunError if it has died."""
        try:
            if not self._pipe.poll(processes.SLOW_S):
                self._warnings.add(processes.slow_in_words(self._names))
            return self._pipe.recv()
        except (EOFError, OSError) as error:
            self._process.join(processes.GRACE_S)
            raise RunError(processes.death_in_words(self._names, self._process.exitcode)) from error

    def offer(self, arrival: LiveFrame) -> None:
        """Hand a frame to the process, or keep it as the next one. This never waits."""
        with self._changed:
            if self._current is not None:
                self.skipped += self._waiting is not None
                self._waiting = arrival
                return
            plan, self._current = arrival.plan, arrival
            before, self._checks_sent = self._checks_sent, plan.track.checks if plan.track else 0
            with suppress(OSError):  # `collect` says that it died.
                new_plan = None if before == self._checks_sent else plan
                self._pipe.send((new_plan, arrival.frame, arrival.number))
            self._changed.notify()

    def _scores(self, arrival: LiveFrame) -> list["FrameScore"]:
        """Wait for that frame's scores. If the process has died, start it again and return none."""
        try:
            scores: list[FrameScore] = self.collect()
        except RunError as death:
            self.skipped, self._deaths = self.skipped + 1, self._deaths + 1
            if self._ended:
                raise
            told = f"{death} That was at frame {arrival.number}. The capture goes on"
            if self._deaths == processes.MAX_DEATHS or self._closing:
                self._warnings.add(f"{told} without it.")
                raise
            self._warnings.add(f"{told}, and the process is started again.")
            self._start_process()
            self._send_receiver()
            return []
        self._deaths = 0
        return scores

    def _run(self) -> None:
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._current or self._closing)
                if (arrival := self._current) is None:
                    return
                scores = self._scores(arrival)
                with self._changed:
                    following, self._current, self._waiting = self._waiting, None, None
                    if following is not None:
                        self.offer(following)
                self._record(arrival, scores)
        except RunError:
            pass  # It has been told, and later frames count as skipped.
        except Exception as error:  # It is raised at the end, since the capture must go on.
            self.failure = error

    def close(self) -> None:
        """Finish the frame that waits, if there is one, and end the process."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        began = time.monotonic()
        while self._thread.is_alive():
            patience_s = processes.GRACE_S if self._stop.is_set() else LAST_FRAME_PATIENCE_S
            if time.monotonic() - began > patience_s:
                self._warnings.add(processes.stopped_in_words(self._names))
                break
            self._thread.join(processes.POLL_S)
        self._end()
        if self._thread.is_alive():  # It counts the frame that was cut short.
            self._thread.join(processes.GRACE_S)
        self.skipped += self._waiting is not None

    def _end(self) -> None:
        self._ended = True
        processes.end(self._process)
