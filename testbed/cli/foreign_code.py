"""This module keeps users' drivers and estimators from spoiling our JSON, or outliving a run."""

import functools
import os
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Any

from testbed.cli.terminal import STDERR, outlive_the_readers
from testbed.feedback import LOGGER

if TYPE_CHECKING:
    from testbed.config.schema import Config

STDOUT = 1
#: A driver's own threads and exit handlers get this long once our work is done and stored.
EXIT_GRACE_S = 3.0
_has_driver = threading.Event()


class _MainThreadOutput:
    """This is standard output for the main thread, and standard error for users' threads."""

    def __init__(self, results: Any) -> None:
        self._results = results

    def __getattr__(self, name: str) -> Any:
        is_ours = threading.current_thread() is threading.main_thread()
        return getattr(self._results if is_ours else sys.stderr, name)


def expect_driver(beamformer: str | None, config: "Config") -> None:
    """Note whether a driver is named, since one may keep the process from ending."""
    if beamformer is not None or (config.hybrid and config.hybrid.beamformer):
        _has_driver.set()


def _keep_output_for_results() -> None:
    """Send whatever users' code prints to standard error.

    That lasts until the process ends, since it may print from a library in C, from a call that has
    hung, or on exit.
    """
    with suppress(OSError):  # A notebook's or a test's output is no file.
        if sys.stdout.fileno() == STDOUT:
            sys.stdout.flush()
            sys.stdout = os.fdopen(os.dup(STDOUT), "w", encoding="utf-8", closefd=False)
            os.dup2(STDERR, STDOUT)
            outlive_the_readers()
    sys.stdout = _MainThreadOutput(sys.stdout)


def shielded(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with its JSON kept clean, and users' estimators in other processes."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        if options.get("as_json") and options.keys() & {"estimators", "beamformer"}:
            _keep_output_for_results()
        with ExitStack() as stack:
            if "estimators" in options:
                from testbed.receiver.attempts import hosted_by
                from testbed.runners.isolation import Isolation

                isolation = stack.enter_context(closing(Isolation(LOGGER.warning)))
                stack.enter_context(hosted_by(isolation))
            command(**options)

    return run


def make_sure_of_exit(status: object) -> None:
    """End the process with that status soon, even if Python would wait for users' code for ever."""
    if isinstance(sys.stdout, _MainThreadOutput):  # Exit handlers run in the main thread.
        with suppress(OSError):
            sys.stdout.flush()
        sys.stdout = sys.stderr
    if _has_driver.is_set() or sum(not one.daemon for one in threading.enumerate()) > 1:
        timer = threading.Timer(EXIT_GRACE_S, os._exit, [status if isinstance(status, int) else 0])
        timer.daemon = True
        timer.start()
