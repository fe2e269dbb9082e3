"""This module names the events that a capture stores, and those that reopen the radio."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from captures.layout import Event

#: The kind of fault after which the radio is closed and opened anew at once.
LINK_LOST = "link-lost"
#: So many faults in a row, ending in a timeout, are taken as a lost link too.
RECONNECT_AFTER = 3
NO_FRAME, CHECK_FAILED, SAMPLES_LOST = "no-frame", "check-failed", "samples-lost"
SETTING_CHANGED = "setting-changed"
#: Events that are noted of a burst that did arrive.
NOT_FAULTS = (
    NO_FRAME,
    CHECK_FAILED,
    SAMPLES_LOST,
    SETTING_CHANGED,
    "overflow-flag",
    "underflow",
    "late-transmit",
    "transmit-packet-loss",
)


def needs_reconnection(kind: str, faults_in_a_row: int) -> bool:
    """Tell whether the radio must be opened again after that fault."""
    return kind == LINK_LOST or (kind == "timeout" and faults_in_a_row >= RECONNECT_AFTER)


def reconnections(events: Iterable[Event]) -> Iterator[Event]:
    """Yield the faults after which the radio was opened again.

    A fault has the time of the last burst that arrived, so faults in a row share one time.
    """
    faults = (event for event in events if event.kind not in NOT_FAULTS)
    for _, row in groupby(faults, lambda event: event.time_s):
        yield from (fault for n, fault in enumerate(row, 1) if needs_reconnection(fault.kind, n))
