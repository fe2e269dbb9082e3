"""A receiver in a process of its own, so that Python's lock never holds up the acquisition."""

import gc
import multiprocessing
import os
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

from testbed.errors import RunError, TestbedError
from testbed.feedback import Warnings

if TYPE_CHECKING:
    from captures import Frame
    from testbed.receiver.plan import ReceiverPlan
    from testbed.receiver.receiver import FrameScore, Receiver

MAX_DEATHS = 3  # In a row, with no frame scored between them.
LAST_FRAME_PATIENCE_S = 30.0
PIPE_BYTES = 2**20  # Room for a whole frame, so that sending one does not wait for the reader.
_STARTING = threading.Lock()


@dataclass(frozen=True)
class LiveFrame:
    """at: when the frame came, by `time.monotonic`."""

    number: int
    frame: "Frame"
    setup: "ReceiverPlan"
    at: float


def _serve(pipe: Any) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # Out of the terminal's reach. It ends when the pipe does.
    with suppress(OSError):
        os.dup2(2, 1)  # So that nothing that an estimator prints gets among the results.
    from testbed.receiver.frames import receptions
    from testbed.runners.batches import one_blas_thread

    one_blas_thread()
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        try:
            receiver = pipe.recv()
        except TestbedError as error:
            pipe.send(error)
            return
        receiver.warm_up()
        gc.freeze()  # A full collection over every imported module takes several frames.
        pipe.send(None)
        setup: Any = None
        while True:
            new_setup, frame, number = pipe.recv()
            setup = new_setup or setup
            pipe.send([receiver.receive(one, number) for one in receptions(setup, frame)])


class Worker:
    """Keeps its receiver on the newest frame that it has been offered, and skips the others.

    record: is given each frame's scores, in a thread of the worker's own.
    """

    def __init__(
        self,
        receiver: "Receiver",
        record: Callable[[LiveFrame, list["FrameScore"]], None],
        warnings: Warnings,
    ) -> None:
        self.receiver, self._record, self._warnings = receiver, record, warnings
        self._changed, self._closing = threading.Condition(), False
        self._current: LiveFrame | None = None
        self._waiting: LiveFrame | None = None
        self.skipped = self._deaths = 0
        self.failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._start_process()

    def _start_process(self) -> None:
        context, self._checks_sent = multiprocessing.get_context("spawn"), -1
        self._pipe, far_end = context.Pipe()
        if sys.platform != "win32":  # On Unix the pipe is a pair of sockets.
            with socket.socket(fileno=os.dup(self._pipe.fileno())) as end, suppress(OSError):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, PIPE_BYTES)
        self._process = context.Process(target=_serve, args=(far_end,))
        with _STARTING, far_end:  # The new process would run the user's script again if it saw it.
            script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            try:
                self._process.start()
            finally:
                sys.modules["__main__"] = script

    def _brief(self) -> None:
        with suppress(ConnectionError):
            self._pipe.send(self.receiver)
        if (error := self.collect()) is not None:
            raise error

    def begin(self) -> None:
        """Wait until the process is ready for frames."""
        self._brief()
        self._thread.start()

    def collect(self) -> Any:
        try:
            return self._pipe.recv()
        except (EOFError, OSError) as error:
            names = ", ".join(one.name for one in self.receiver.estimators)
            raise RunError(f"The process that runs {names} died.") from error

    def offer(self, arrival: LiveFrame) -> None:
        """An idle process takes the frame at once, so this never waits for an estimator."""
        with self._changed:
            if self._current is not None:
                self.skipped += self._waiting is not None
                self._waiting = arrival
                return
            setup, self._current = arrival.setup, arrival
            before, self._checks_sent = self._checks_sent, setup.track.checks if setup.track else 0
            with suppress(OSError):  # `collect` says that it died.
                news = None if before == self._checks_sent else setup
                self._pipe.send((news, arrival.frame, arrival.number))
            self._changed.notify()

    def _scores(self, arrival: LiveFrame) -> list["FrameScore"]:
        try:
            scores: list[FrameScore] = self.collect()
        except RunError as death:
            self.skipped, self._deaths = self.skipped + 1, self._deaths + 1
            told = f"{death} That was at frame {arrival.number}. The capture goes on"
            if self._deaths == MAX_DEATHS or self._closing:
                self._warnings.add(f"{told} without it.")
                raise
            self._warnings.add(f"{told}, and the process is started again.")
            self._start_process()
            self._brief()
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
        """Finish the frame that waits, if there is one."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(LAST_FRAME_PATIENCE_S)
        self._process.kill()
        self._process.join()
