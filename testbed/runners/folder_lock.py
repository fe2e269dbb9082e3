"""This module keeps two runs out of one folder."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from testbed.errors import InputError

LOCK = ".lock"


@contextmanager
def sole_use(folder: Path, what: str) -> Iterator[None]:
    """Make the folder if need be, and hold it for this run. The lock ends with the process.

    what: "sweep" or "campaign", for the messages.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / LOCK).open("ab")
    except OSError as error:
        raise InputError(
            f"{folder} cannot hold a {what}: {error.strerror}. Give another --out."
        ) from error
    with file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # Some file systems have no locks.
                raise InputError(
                    f"{folder} is in use by a run that is still going. Wait for it to end, or give "
                    "another --out."
                ) from error
        try:
            yield
        finally:
            if sys.platform != "win32":  # A forked worker would hold the lock on.
                with suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_UN)
