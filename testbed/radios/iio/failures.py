"""This module turns libiio's errors into faults and refusals that name their fix."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from testbed.errors import InputError
from testbed.events import LINK_LOST
from testbed.radios.base import RadioFaultError


@contextmanager
def as_faults(doing: str) -> Iterator[None]:
    """Turn an OSError in the block into RadioFaultError, or InputError for a refused value.

    doing: completes "The board timed out while ...".
    """
    try:
        yield
    except OSError as error:
        # The traceback would keep a buffer alive, and libiio crashes if that outlives its context.
        traceback.clear_frames(error.__traceback__)
        if isinstance(error, TimeoutError):
            message = f"The board timed out while {doing}. If that goes on, restart it."
            raise RadioFaultError("timeout", message) from error
        if error.errno == errno.EBUSY:
            message = "The board's buffer is in use. Close any other program that uses it."
            raise RadioFaultError("busy", message) from error
        if error.errno == errno.EINVAL:
            raise InputError(
                f"The board refused a value while {doing}. Check that the configured frequency, "
                "sample rate and gains are inside its ranges."
            ) from error
        message = f"The link to the board dropped while {doing}. Check its cable and power."
        raise RadioFaultError(LINK_LOST, message) from error
