"""These functions wait for a USRP's clock, and for its locks."""

import time
from collections.abc import Callable
from typing import Any

#: A lock sensor is read this often, which is soon enough beside the rest of opening.
POLL_S = 0.02


def pause(seconds: float) -> None:
    """Sleep for that time, or not at all if it is negative."""
    time.sleep(max(seconds, 0.0))


def wait_until(usrp: Any, device_time_s: float) -> None:
    """Sleep until the radio's own clock shows that time."""
    pause(device_time_s - usrp.get_time_now().get_real_secs())


def locks(sensor: Callable[[], Any], timeout_s: float) -> bool:
    """Return whether a lock sensor turns true within the time-out."""
    for _ in range(int(timeout_s / POLL_S) + 1):
        if sensor().to_bool():  # The sensor object itself is always true.
            return True
        pause(POLL_S)
    return False


def host_time_s() -> float:
    """Return the computer's own time, which can be read while the radio's commands are queued."""
    return time.perf_counter()
