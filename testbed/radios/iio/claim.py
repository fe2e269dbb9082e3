"""These checks find out that a board is in use, before anything on it is changed.

A board's server lets any number of programs set it. Our own commands on one computer keep each
other out with a lock. Of other programs, only those that hold a buffer can be seen.
"""

import errno
import hashlib
import os
import re
import sys
import tempfile
import traceback
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from testbed.errors import RunError

#: The length of the trial buffer. It is short, since only whether it opens matters.
PROBE_SAMPLES = 1024
#: An address means the same board with or without iiod's usual port.
DEFAULT_PORT = re.compile(r":30431$")


def _in_use(uri: str, by: str) -> RunError:
    return RunError(
        f"The board at {uri} is in use by {by}, so nothing on it was changed. Wait until that has "
        "finished, or close it."
    )


def _lock(file: BinaryIO) -> None:
    """Lock the file until it is closed or this process ends.

    Raise BlockingIOError or PermissionError if another process holds the lock.
    """
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def claim(uri: str) -> ExitStack:
    """Keep our other commands off that address, until the result is closed."""
    address = DEFAULT_PORT.sub("", uri.lower().replace("localhost", "127.0.0.1"))
    name = f"sdr-testbed-{hashlib.sha256(address.encode()).hexdigest()[:16]}.lock"
    path, held = Path(tempfile.gettempdir()) / name, ExitStack()
    # Read only and never through a link, since it may be another user's file in a shared folder.
    flags = os.O_RDONLY | getattr(os, "O_NOFOLLOW", 0) | (0 if path.exists() else os.O_CREAT)
    try:
        file = held.enter_context(os.fdopen(os.open(path, flags, 0o444), "rb"))
    except OSError:
        return held  # The buffers are still tried, and the settings watched.
    try:
        _lock(file)
    except (BlockingIOError, PermissionError) as error:
        held.close()
        raise _in_use(uri, "another testbed command on this computer") from error
    except OSError:
        pass  # This file system has no locks.
    return held


def check_buffers_free(iio: Any, context: Any, uri: str, names: Iterable[str]) -> None:
    """Raise RunError if another program holds the buffer of one of those devices.

    Each buffer is opened for a moment. No sample is read or sent.
    """
    for device in map(context.find_device, names):
        for channel in [one for one in device.channels if one.scan_element][:2]:
            channel.enabled = True
        try:
            iio.Buffer(device, PROBE_SAMPLES)
        except OSError as error:
            traceback.clear_frames(error.__traceback__)  # They hold the buffer past its context.
            if error.errno == errno.EBUSY:
                raise _in_use(uri, "another program") from None
