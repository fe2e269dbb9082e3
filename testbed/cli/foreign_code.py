"""This module keeps a user's driver from spoiling our JSON, or from keeping the process alive."""

import os
import sys
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from testbed.cli.terminal import STDERR, outlive_the_readers

if TYPE_CHECKING:
    from testbed.config.schema import Config

STDOUT = 1
#: A driver's own threads and exit handlers get this long once our work is done and stored.
EXIT_GRACE_S = 3.0
_has_driver = threading.Event()


class _MainThreadOutput:
    """This is standard output for the main thread, and standard error for a driver's threads."""

    def __init__(self, results: Any) -> None:
        self._results = results

    def __getattr__(self, name: str) -> Any:
        is_ours = threading.current_thread() is threading.main_thread()
        return getattr(self._results if is_ours else sys.stderr, name)


def expect_driver(beamformer: str | None, config: "Config", as_json: bool) -> None:
    """Get ready for a driver, if one is named. With --json, what it prints goes to standard error.

    That lasts until the process ends, since a driver may print from a library in C, from a call
    that has hung, or on exit.
    """
    if beamformer is None and not (config.hybrid and config.hybrid.beamformer):
        return
    _has_driver.set()
    if not as_json:
        return
    with suppress(OSError):  # A notebook's or a test's output is no file.
        if sys.stdout.fileno() == STDOUT:
            sys.stdout.flush()
            sys.stdout = os.fdopen(os.dup(STDOUT), "w", encoding="utf-8", closefd=False)
            os.dup2(STDERR, STDOUT)
            outlive_the_readers()
    sys.stdout = _MainThreadOutput(sys.stdout)


def make_sure_of_exit(status: object) -> None:
    """End the process with that status soon, even if Python would wait for a driver for ever."""
    if _has_driver.is_set():
        timer = threading.Timer(EXIT_GRACE_S, os._exit, [status if isinstance(status, int) else 0])
        timer.daemon = True
        timer.start()
