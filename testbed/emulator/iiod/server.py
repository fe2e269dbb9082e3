"""This module serves a board over the text protocol of iiod 0.x, on 127.0.0.1.

A reply starts with a number on a line: a length, or minus an errno. Each buffer has a connection
of its own, and dies with it.
"""

import errno
import math
import socket
import socketserver
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from analysis.numerics import ComplexArray
from testbed.emulator.iiod.board import ServedBoard
from testbed.emulator.iiod.context import Attribute, Device

#: These four limits are above what our clients ask for, and bound what a bad request can allocate.
MAX_LINE = 1024
MAX_VALUE_BYTES = 2**16
MAX_BUFFER_BYTES = 2**26
MAX_KERNEL_BUFFERS = 64
#: ADI's kernel cuts a longer block to this, without a word.
DMA_BLOCK_BYTES = 2**24
#: The DACs take codes of 16 bits.
DAC_FULL_SCALE = 32768
#: The server checks this often whether it is to stop, so that stopping is quick.
STOP_POLL_S = 0.02


class _HangUpError(Exception):
    """A _HangUpError ends a connection that cannot go on."""


@dataclass
class _Buffer:
    """A _Buffer is one that a client has opened.

    mask: the client's hexadecimal mask of the scan elements.
    scan: the indices of those that are enabled.
    queue: the blocks that were filled before they were asked for.
    """

    device: Device
    samples: int
    mask: str
    scan: list[int]
    queue: deque[bytes] = field(default_factory=deque)

    @property
    def size(self) -> int:
        """Return the buffer's size in bytes."""
        return 2 * self.samples * len(self.scan)


class _Connection(socketserver.StreamRequestHandler):
    """A _Connection answers one client's commands, each with its method in _COMMANDS."""

    disable_nagle_algorithm = True  # Otherwise every small reply waits 40 ms.
    server: "BoardServer"

    def handle(self) -> None:
        self._board = self.server.board
        self._buffers: dict[str, _Buffer] = {}
        self._patience_s = math.inf
        try:
            with suppress(ConnectionError, _HangUpError):
                while (line := self.rfile.readline(MAX_LINE)).endswith(b"\n"):
                    self._answer(line.decode(errors="replace").split())
        finally:
            for name in list(self._buffers):
                self._close(name)

    def _answer(self, words: list[str]) -> None:
        """Run one command, and send its reply or its errno."""
        if not words:
            return
        try:
            reply = self._COMMANDS[words[0].upper()](self, *words[1:])
        except (KeyError, TypeError, ValueError, IndexError):
            reply = -errno.EINVAL
        except OSError as error:
            reply = -(error.errno or errno.EIO)
        self.wfile.write(b"%d\n" % reply if isinstance(reply, int) else reply)

    def _payload(self, size: str, limit: int) -> bytes:
        """Read the bytes that follow a command. Hang up if they are too many, or are cut short."""
        payload = self.rfile.read(int(size)) if 0 <= int(size) <= limit else None
        if payload is None or len(payload) < int(size):
            raise _HangUpError
        return payload

    def _device(self, name: str) -> Device:
        for number, device in enumerate(self._board.layout.devices):
            if name in (f"iio:device{number}", device.name):
                return device
        raise OSError(errno.ENODEV, "no such device")

    def _attribute(self, name: str, *place: str) -> Attribute:
        """Find a device's attribute at [DEBUG | INPUT channel | OUTPUT channel] name."""
        device = self._device(name)
        attributes = device.debug if place[0] == "DEBUG" else device.attributes
        if place[0] in ("INPUT", "OUTPUT"):
            attributes = device.channel(place[1], place[0] == "OUTPUT").attributes
        if place[-1] not in attributes:
            raise OSError(errno.ENOENT, "no such attribute")
        return attributes[place[-1]]

    def _print(self) -> bytes:
        xml = self._board.xml.encode()
        return b"%d\n%s\n" % (len(xml), xml)

    def _read(self, *place: str) -> bytes:
        value = self._attribute(*place).read().encode() + b"\0"
        return b"%d\n%s\n" % (len(value), value)

    def _write(self, *words: str) -> int:
        payload = self._payload(words[-1], MAX_VALUE_BYTES)
        attribute = self._attribute(*words[:-1])
        if attribute.busy_s > self._patience_s:  # The client would give up; spare it the wait.
            return -errno.ETIMEDOUT
        with self._board.lock:
            attribute.write(payload.rstrip(b"\0").decode().strip())
            if words[-2] != "direct_reg_access":
                self._board.changed()
        return len(payload)

    def _set_timeout(self, milliseconds: str) -> int:
        """Note how long the client waits. libiio sends half of its time-out, and zero for none."""
        self._patience_s = 2 * int(milliseconds) / 1000 or math.inf
        return 0

    def _set(self, name: str, what: str, count: str) -> int:
        """Set how many buffers the kernel fills ahead, which is all that SET can change."""
        if what != "BUFFERS_COUNT" or not 1 <= int(count) <= MAX_KERNEL_BUFFERS:
            return -errno.EINVAL
        if self._device(name) is self._board.layout.receiver:
            self._board.kernel_buffers = int(count)
        return 0

    def _open(self, name: str, samples: str, mask: str, cyclic: str = "") -> int:
        """Open a device's buffer, which only one client may hold."""
        device, layout = self._device(name), self._board.layout
        scan = [
            n
            for n, channel in enumerate(device.channels)
            if channel.scan and int(mask, 16) >> n & 1
        ]
        buffer = _Buffer(device, int(samples), mask, scan)
        if device is not layout.receiver and device is not layout.transmitter:
            return -errno.ENOSYS
        if not 0 < buffer.size <= MAX_BUFFER_BYTES:
            return -errno.ENOMEM if buffer.size > 0 else -errno.EINVAL
        with self._board.lock:
            if device.name in self.server.open_buffers:
                return -errno.EBUSY
            self.server.open_buffers.add(device.name)
        self._buffers[name] = buffer
        return 0

    def _close(self, name: str) -> int:
        """Close a buffer. If it is the transmitter's, that stops the loop."""
        device = self._buffers.pop(name).device
        with self._board.lock:
            self.server.open_buffers.discard(device.name)
            if device is self._board.layout.transmitter:
                self._board.loop({})
        return 0

    def _read_buffer(self, name: str, size: str) -> bytes | int:
        """Return the oldest block of samples, or act out the board's next fault."""
        buffer, board = self._buffers[name], self._board
        if buffer.device is not board.layout.receiver:
            return -errno.EINVAL
        if board.layout.gated():
            return -errno.ETIMEDOUT
        with board.lock:
            fault = board.faults.popleft() if board.faults else None
            if not buffer.queue:
                board.skip_ahead()
            # The kernel fills its other blocks at once, so they are stale when they are read.
            while len(buffer.queue) < board.kernel_buffers:
                buffer.queue.append(board.read(buffer.samples, buffer.scan, fault == "overflow"))
        block = buffer.queue.popleft()[: int(size)]
        if fault == "drop":
            self.server.drop_connections()
        if fault in ("timeout", "silence", "drop"):
            return -errno.ETIMEDOUT if fault == "timeout" else b""
        if fault == "short":
            block = block[: buffer.samples // 2 * 2 * len(buffer.scan)]
        ending = b"0\n" if len(block) < int(size) else b""
        return b"%d\n%s\n" % (len(block), buffer.mask.encode()) + block + ending

    def _write_buffer(self, name: str, size: str) -> int:
        """Take a block of samples, and loop it on the enabled transmit channels."""
        buffer = self._buffers[name]
        if buffer.device is not self._board.layout.transmitter or not 0 < int(size) <= buffer.size:
            return -errno.EINVAL
        self.wfile.write(b"0\n")
        codes = np.frombuffer(self._payload(size, buffer.size), "<i2").reshape(-1, len(buffer.scan))
        codes = codes[: DMA_BLOCK_BYTES // (2 * len(buffer.scan))]
        ports: dict[int, ComplexArray] = {}
        for index, column in zip(buffer.scan, codes.T / DAC_FULL_SCALE, strict=True):
            ports[index // 2] = ports.get(index // 2, 0) + (1, 1j)[index % 2] * column
        with self._board.lock:
            self._board.loop(ports)
        return int(size)

    def _exit(self) -> int:
        raise _HangUpError

    _COMMANDS: ClassVar[dict[str, Callable[..., bytes | int]]] = {
        "PRINT": _print,
        "VERSION": lambda _: b"0.24.testbed\n",
        "TIMEOUT": _set_timeout,
        "GETTRIG": lambda _, device: -errno.ENOENT,
        "READ": _read,
        "WRITE": _write,
        "SET": _set,
        "OPEN": _open,
        "CLOSE": _close,
        "READBUF": _read_buffer,
        "WRITEBUF": _write_buffer,
        "EXIT": _exit,
    }


class BoardServer(socketserver.ThreadingTCPServer):
    """A BoardServer serves one board on a TCP port of 127.0.0.1. Port 0 picks a free one."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, board: ServedBoard, port: int) -> None:
        self.board = board
        self.open_buffers: set[str] = set()
        self._sockets: set[socket.socket] = set()
        super().__init__(("127.0.0.1", port), _Connection)

    @property
    def uri(self) -> str:
        """Return the address at which libiio reaches the board."""
        return f"ip:127.0.0.1:{self.server_address[1]}"

    def get_request(self) -> tuple[socket.socket, object]:
        connection, address = super().get_request()
        self._sockets = {each for each in self._sockets if each.fileno() >= 0} | {connection}
        return connection, address

    def drop_connections(self) -> None:
        """Cut every client off, as a pulled cable does, and go on listening."""
        for connection in self._sockets:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def start(self) -> None:
        """Serve in the background until `stop`."""
        threading.Thread(target=self.serve_forever, args=(STOP_POLL_S,), daemon=True).start()

    def stop(self) -> None:
        """Stop serving, cut every client off, and free the port."""
        self.shutdown()
        self.drop_connections()
        self.server_close()
