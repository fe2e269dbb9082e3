"""This module serves the emulator as an ADI board, for `testbed emulate`."""

from collections.abc import Iterator
from contextlib import contextmanager

from testbed.config.schema import Config
from testbed.emulator.iiod.board import LAYOUTS, ServedBoard
from testbed.emulator.iiod.server import BoardServer
from testbed.errors import InputError, RunError


@contextmanager
def emulate(config: Config, port: int = 0, *, seed: int = 0) -> Iterator[BoardServer]:
    """Serve the configuration's board on 127.0.0.1 while the `with` block runs.

    The block gets the server, whose address is its `uri`.

    port: the TCP port; 0 picks a free one.
    seed: draws the scene and the noise.
    """
    if config.radio.backend != "iio" or config.radio.model not in LAYOUTS:
        raise InputError(
            f"Only boards that speak iiod can be served. Use one of {', '.join(LAYOUTS)}."
        )
    board = ServedBoard(config, seed)
    try:
        server = BoardServer(board, port)
    except OSError as error:
        raise RunError(f"Port {port} cannot be used: {error.strerror}. Choose another.") from error
    server.start()
    try:
        yield server
    finally:
        server.stop()
