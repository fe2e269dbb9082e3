"""These locks let processes share a folder of compiled code.

The system frees a lock when its process dies. Where a lock cannot be had at all, as on a full disk
or a file system without them, we go on without it, which can only cost time.
"""

import atexit
import errno
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

#: Windows cannot wait for a lock, so it is tried this often. Compiling takes many times longer.
_RETRY_S = 0.1
_until_exit = ExitStack()
atexit.register(_until_exit.close)


def _wait_for(descriptor: int) -> None:
    if sys.platform == "win32":
        while True:
            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
                break
            except OSError as error:
                if error.errno != errno.EACCES:
                    raise
                time.sleep(_RETRY_S)
    else:
        fcntl.flock(descriptor, fcntl.LOCK_EX)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Wait until no other process holds the folder's lock, and hold it."""
    with ExitStack() as stack:
        with suppress(OSError):
            _wait_for(stack.enter_context((folder / "lock").open("ab")).fileno())
        yield


def mark_in_use(folder: Path) -> None:
    """Make `is_in_use` true of the folder until this process ends."""
    with suppress(OSError):
        marker = _until_exit.enter_context((folder / "in-use").open("a+b"))
        if sys.platform != "win32":
            fcntl.flock(marker, fcntl.LOCK_SH)


def is_in_use(folder: Path) -> bool:
    """Return whether a running process has marked the folder. If in doubt, it has."""
    try:
        if sys.platform == "win32":
            (folder / "in-use").unlink()  # Windows refuses while the file is open.
        else:
            with (folder / "in-use").open("r+b") as marker:
                fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except FileNotFoundError:
        return False
    except OSError:
        return True
    return False
