"""This module runs the user's own driver for a beamformer, so that its faults harm nothing else.

All of its code runs on one thread, since vendors' drivers are often not thread-safe. That thread is
not ours, so we can give up on a call that hangs, and still turn the transmitters off.
"""

import inspect
import queue
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import cache, lru_cache, partial
from typing import Any, TypeAlias

from testbed.config import user_code
from testbed.config.schema import Config
from testbed.errors import InputError, RunError, TestbedError
from testbed.radios.registry import beamformer_plugin

#: Loading and connecting may take this many times `radio.timeout_s`, since a kit may have to boot.
CONNECT_TIMEOUTS = 6
#: So that a campaign, or a script that calibrates and then captures, runs the file only once.
_from_source = lru_cache(maxsize=32)(user_code.from_source)


class _Caller(threading.Thread):
    """A _Caller makes the calls that are put in its queue. Threads that they start are daemons."""

    def __init__(self) -> None:
        super().__init__(name="beamformer driver", daemon=True)
        self.calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self.start()

    def run(self) -> None:
        while True:
            self._make(*self.calls.get())

    @staticmethod
    def _make(call: Callable[[], Any], outcome: "Future[Any]") -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)


_caller = cache(_Caller)


class Driver:
    """A Driver is the user's `connect` function, with the means to call their code safely.

    given: the function, or its name as FILE.py:FUNCTION, MODULE:FUNCTION or an installed plug-in.
    is_stuck: one of its calls has hung. It is then not called again.
    """

    def __init__(self, given: object, config: Config) -> None:
        self.name = given if isinstance(given, str) else getattr(given, "__name__", repr(given))
        self.is_stuck, self._file = False, ""
        self._connect: Any = given
        if isinstance(given, str):
            self._connect = self.call("loading", self._loader(given), config, CONNECT_TIMEOUTS)
        if not callable(self._connect):
            raise InputError(
                f"The beamformer {self.name} is not a function. Give one that connects to the "
                "array, as `testbed docs radios` shows."
            )
        module = inspect.getmodule(getattr(self._connect, "func", self._connect))
        self._file = self._file or getattr(module, "__file__", None) or ""

    def _loader(self, text: str) -> Callable[[], Any]:
        """Return a function that loads what the text names."""
        place, attribute = user_code.split_name(text, "connect")
        if place is None:
            point = beamformer_plugin(attribute.lower())
            place, attribute = point.module, point.attr
        if (file := user_code.read_source(place)) is None:
            return partial(user_code.from_module, place, attribute)
        self._file = file[0]
        return partial(_from_source, *file, attribute)

    def connect(self, config: Config) -> Any:
        """Call the user's function, with the configuration if it takes an argument."""
        arguments: tuple[Config, ...] = (config,)
        try:
            inspect.signature(self._connect).bind(config)
        except (TypeError, ValueError):
            arguments = ()
        return self.call("connecting", partial(self._connect, *arguments), config, CONNECT_TIMEOUTS)

    def call(self, doing: str, call: Callable[[], Any], config: Config, timeouts: int = 1) -> Any:
        """Return what a call of the user's code returns. Raise RunError if it fails or hangs.

        doing: what the call is for, such as "connecting".
        timeouts: how many times `radio.timeout_s` it may take.
        """
        if self.is_stuck:
            raise RunError(
                f"The beamformer {self.name} has hung before, so it is not called again."
            )
        caller, outcome, limit_s = _caller(), Future[Any](), timeouts * config.radio.timeout_s
        caller.calls.put((call, outcome))
        if not wait([outcome], limit_s).done:
            self.is_stuck = True
            _caller.cache_clear()
            frame = sys._current_frames().get(caller.ident or 0)
            where = self._place(traceback.extract_stack(frame) if frame else [])
            raise RunError(
                f"The beamformer {self.name} hung while {doing}: after {limit_s:g} s it was still "
                f"waiting{where}. Check the array's power and cable. If it is only slow, raise "
                "radio.timeout_s."
            )
        error = outcome.exception()
        if error is None:
            return outcome.result()
        if isinstance(error, TestbedError):  # Raised on purpose, such as a fault to try again.
            raise error
        where = self._place(traceback.extract_tb(error.__traceback__))
        raise RunError(
            f"The beamformer {self.name} failed while {doing}: {type(error).__name__} "
            f"({error}){where}. Check that code, and the array's power and cable."
        ) from error

    def _place(self, frames: Sequence[traceback.FrameSummary]) -> str:
        """Return the innermost line of the user's own file, or else of any but Python's own."""
        library = sysconfig.get_path("stdlib")
        others = [
            one
            for one in frames
            if one.filename != __file__
            and (not one.filename.startswith(library) or "-packages" in one.filename)
        ]
        own = [one for one in frames if one.filename == self._file] or others
        return f" at line {own[-1].lineno} of {own[-1].filename}" if own else ""


#: What a procedure takes as its `beamformer`.
DriverLike: TypeAlias = str | Callable[..., Any] | Driver | None


def as_driver(given: DriverLike, config: Config) -> Driver | None:
    """Load the driver that the user has named in this run. Raise InputError if it cannot serve."""
    if given is None:
        return None
    if config.hybrid is None:
        raise InputError(
            "--beamformer sets analog weights, and this array is digital. Add a [hybrid] table, "
            "as `testbed init analog` writes it."
        )
    if config.hybrid.gpio_pins:
        raise InputError("Both --beamformer and hybrid.gpio_pins would set the beams. Give one.")
    return given if isinstance(given, Driver) else Driver(given, config)
