"""This module starts and ends the processes that run estimators, and words their troubles."""

import ctypes
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Slot
from analysis.lifetime import end_with_parent
from testbed.receiver.attempts import Attempt, attempts_here

#: An estimator is named once it has spent this long on one frame. Ours take milliseconds.
SLOW_S = 10.0
#: After Ctrl-C an estimator gets this long to finish its frame.
GRACE_S = 1.0
#: Whoever waits for another process looks this often whether to go on waiting.
POLL_S = 0.1
#: A process that dies so often in a row, with no frame scored between, is not started again.
MAX_DEATHS = 3
PIPE_BYTES = 2**20  # Room for a whole frame, so that sending one does not wait for the reader.
#: These keep threads that Python does not know of, and for which a forked worker waits for ever.
THREADED_LIBRARIES = {"torch", "tensorflow", "jax"}
_STARTING = threading.Lock()
_C_LIBRARY: Any = None if sys.platform == "win32" else ctypes.CDLL(None)


def slow_in_words(name: str) -> str:
    """Return the warning about an estimator that may have hung."""
    return (
        f"The estimator {name} has spent over {SLOW_S:g} s on one frame. If it has hung, press "
        "Ctrl-C, and look for a loop or a solver with no limit."
    )


def stopped_in_words(name: str) -> str:
    """Return the warning about an estimator that the end of the run has cut short."""
    return f"The estimator {name} was still at work on a frame, and has been stopped."


def death_in_words(name: str, exit_code: int | None) -> str:
    """Return the message about an estimator whose process has ended with that code."""
    cause = "" if exit_code is None else f" (exit status {exit_code})"
    if exit_code is not None and exit_code < 0:
        cause = f" ({signal.strsignal(-exit_code)})"
    return (
        f"The process of the estimator {name} died{cause}. Check its compiled code and its use of "
        "memory; with PYTHONFAULTHANDLER=1 in the environment, a crash shows its line."
    )


def settle_in() -> None:
    """Make this process a worker, which ignores Ctrl-C and ends with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with suppress(OSError):
        os.dup2(2, 1)  # So that nothing that an estimator prints gets among the results.
    os.environ["OMP_NUM_THREADS"] = "1"  # For a library that an estimator has yet to import.
    parent: Any = multiprocessing.parent_process()
    end_with_parent(parent.pid)
    threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()


def attempts_in_a_worker(estimator: Estimator, slot: Slot) -> list[Attempt]:
    """Run a user's estimator as `attempts_here` does, with one thread for PyTorch.

    More would fight the other workers, and a live capture.
    """
    torch = sys.modules.get("torch")
    if torch is not None and torch.get_num_threads() != 1:
        torch.set_num_threads(1)
    try:
        return attempts_here(estimator, slot)
    finally:
        if sys.platform != "win32":  # What C has buffered would be lost when the worker is ended.
            _C_LIBRARY.fflush(None)


@contextmanager
def script_hidden() -> Iterator[None]:
    """Hide the user's script from processes that start now, since they would run it again."""
    with _STARTING:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = script


def can_fork() -> bool:
    """Tell whether a fork is safe. It starts at once, with the compiled code loaded."""
    has_threads = threading.active_count() > 1 or sys.modules.keys() & THREADED_LIBRARIES
    return sys.platform == "linux" and not has_threads


def _enter(serve: Callable[[Any], None], pipe: Any) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # Out of the terminal's reach, and in a group with whatever it starts.
    settle_in()
    with suppress(EOFError, ConnectionError):
        serve(pipe)


def start(serve: Callable[[Any], None]) -> tuple[Any, Any]:
    """Start a new process that runs `serve(pipe)`, and return it with our end of the pipe."""
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe()
    if sys.platform != "win32":  # On Unix the pipe is a pair of sockets.
        with socket.socket(fileno=os.dup(pipe.fileno())) as end, suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, PIPE_BYTES)
    process = context.Process(target=_enter, args=(serve, far_end))
    with far_end, script_hidden():
        process.start()
    return process, pipe


def end(process: Any) -> None:
    """End a process of `start`, and any that it has started."""
    if sys.platform != "win32" and process.exitcode is None:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.join()
