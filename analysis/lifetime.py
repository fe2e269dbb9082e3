"""This module ends a helper process with its parent, however the parent ends."""

import ctypes
import os
import signal
import sys
import threading
import time

PR_SET_PDEATHSIG = 1  # From Linux's prctl.h.
POLL_S = 0.5


def end_with_parent(parent: int) -> None:
    """Have this process end when the one with that ID does. On Windows this does nothing.

    Linux kills it even inside compiled code, as soon as the thread that started it ends.
    """

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_S)
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)
    elif sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()
