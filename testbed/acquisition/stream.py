"""This module puts a rig's bursts on one time axis, and counts and retries its faults."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from analysis.numerics import ComplexArray
from testbed.config.tables import SourceConfig
from testbed.errors import RunError
from testbed.events import SETTING_CHANGED, needs_reconnection
from testbed.radios.base import Burst, RadioFaultError
from testbed.radios.read_back import SettingChangedError
from testbed.radios.rig import Rig

#: After this many faults in a row, the radio is given up.
MAX_FAULTS = 6
#: The pause before a reconnection grows by this with each fault in a row.
RECONNECT_PAUSE_S = 0.2
Result = TypeVar("Result")


@dataclass(frozen=True)
class StreamEvent:
    """This is an event in the stream, such as an overflow. It is stored with the capture."""

    time_s: float
    kind: str


class Stream:
    """A Stream receives from a rig, tries again after a fault, and reconnects if it must.

    connections: how often the rig was opened. Its clock and phases start anew each time.
    time_s: of the last burst's first sample; by the radio's clock if it has one.
    arrived_at: when that burst came, by `time.monotonic`.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig, self.connections, self.time_s = rig, 1, 0.0
        self._rate = rig.setup.sample_rate_hz
        self._began = self.arrived_at = time.monotonic()
        self._clock_zero_s: float | None = None
        self._events: list[StreamEvent] = []
        self._faults, self._ended_s = 0, 0.0

    def note(self, kind: str) -> None:
        """Note an event of that kind, at the time of the last burst."""
        self._events.append(StreamEvent(self.time_s, kind))

    def take_events(self) -> list[StreamEvent]:
        """Return the events noted since the last call, and forget them."""
        taken, self._events = self._events, []
        return taken

    def send(self, signal: SourceConfig | None) -> None:
        """Send that signal, or none. Raise RunError if the transmitters cannot be switched."""

        def switch() -> bool:
            self.rig.send(signal)
            return True

        while not self._attempt(switch):
            pass

    def retune(self, carrier_hz: float) -> None:
        """Tune the receiver to that carrier. Raise InputError if it cannot go there."""

        def move() -> bool:
            self.rig.retune(carrier_hz)
            return True

        while not self._attempt(move):
            pass

    def watch(self) -> None:
        """Raise SettingChangedError if another program has changed a radio's settings."""
        self._attempt(self.rig.watch)

    def receive(self, count: int, start: int | None = None, period: int = 1) -> Burst | None:
        """Return a burst, or None if it was lost. Raise RunError when too many in a row are."""
        asked_at = time.monotonic() - self._began
        burst = self._attempt(lambda: self.rig.receive(count, start, period))
        if burst is None:
            return None
        self._faults, self.arrived_at = 0, time.monotonic()
        if burst.start_sample is None:
            self.time_s = asked_at
        else:
            if self._clock_zero_s is None:
                since = asked_at if self.connections > 1 else 0.0
                self._clock_zero_s = burst.start_sample / self._rate - max(since, self._ended_s)
            self.time_s = burst.start_sample / self._rate - self._clock_zero_s
        self._ended_s = self.time_s + count / self._rate
        for kind in burst.events:
            self.note(kind)
        if burst.overflow and not burst.events:
            self.note("overflow-flag")
        return burst

    def insist(self, count: int) -> Burst:
        """Return a burst of `count` samples, trying again after each fault."""
        while (burst := self.receive(count)) is None:
            pass
        return burst

    def load(self, weights: ComplexArray, settle_s: float | None = None) -> ComplexArray:
        """Set a hybrid array's weights, (elements,), and return them as they were set.

        settle_s: the time to allow them, instead of `hybrid.settle_s`.
        """
        while (as_set := self._attempt(lambda: self.rig.load_weights(weights, settle_s))) is None:
            pass
        return as_set

    def insist_at(
        self, weights: ComplexArray, count: int, grid: int | None = None
    ) -> tuple[ComplexArray, Burst]:
        """Return the weights as they were set, and a burst received through them.

        They are set for every try, since a new connection has lost them.

        grid: a radio with a clock starts at a multiple of this.
        """
        while True:
            as_set = self.load(weights)
            if (burst := self.receive(count, grid and 0, grid or 1)) is not None:
                return as_set, burst

    def _attempt(self, action: Callable[[], Result]) -> Result | None:
        """Return the action's result. After a fault, reconnect if need be and return None."""
        try:
            return action()
        except SettingChangedError:
            self.note(SETTING_CHANGED)
            raise
        except RadioFaultError as fault:
            self.note(fault.kind)
            self._count(fault)
            lost = needs_reconnection(fault.kind, self._faults)
        # Not while the fault is handled: its traceback holds the dead device, and UHD would hand
        # that back in place of opening a new one.
        if lost:
            self._reconnect()
        return None

    def _count(self, error: RunError) -> None:
        self._faults += 1
        if self._faults >= MAX_FAULTS:
            raise RunError(f"The radio failed {MAX_FAULTS} times in a row. {error}") from error

    def _reconnect(self) -> None:
        while True:
            time.sleep(RECONNECT_PAUSE_S * self._faults)
            try:
                self.rig.reconnect()
            except RunError as error:
                self._count(error)
            else:
                self.connections, self._clock_zero_s = self.connections + 1, None
                return
