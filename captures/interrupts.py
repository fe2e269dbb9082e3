"""This module holds interrupts back while a file or a transmitter is between two states."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_interrupts() -> Iterator[None]:
    """Delay Ctrl-C, SIGTERM and SIGHUP until the `with` block ends, and then deliver them."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs handlers on the main thread only.
        return
    arrived: list[int] = []
    numbers = [getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")]
    handlers = {
        number: signal.signal(number, lambda received, _: arrived.append(received))
        for number in numbers
        # Windows has no SIGHUP, nohup ignores it, and a handler set from C cannot be put back.
        if number is not None and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in dict.fromkeys(arrived):
            signal.raise_signal(received)
