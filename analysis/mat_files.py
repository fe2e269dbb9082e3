"""This module checks a MATLAB file of v5 to v7 before SciPy reads it.

SciPy believes the sizes and types that a file states, so one wrong byte can make it take all the
memory, or crash. Here the file is walked as the MAT-File Format manual describes it, and nothing
is kept.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

HEADER_BYTES, TAG_BYTES = 128, 8
#: The file is read and unpacked in blocks of this size. No list of sizes or names is longer.
BLOCK_BYTES = 2**20
#: Blank text and structs without fields take no bytes, so their size is bounded by this instead.
MAX_EMPTY_VALUES = 2**16
_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
#: These are the types of data elements: arrays, compressed arrays, and plain numbers or text.
_MATRIX, _COMPRESSED, _PLAIN = 14, 15, (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
#: These are the classes of arrays.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC, _COMPLEX_FLAG = range(6, 16), 0x800


def _blocks(file: IO[bytes], size: int, *, compressed: bool) -> Iterator[bytes]:
    """Yield the content of the file's next `size` bytes."""
    unpacker = zlib.decompressobj()
    for start in range(0, size, BLOCK_BYTES):
        data = file.read(min(BLOCK_BYTES, size - start))
        if not compressed:
            yield data
        while compressed and (block := unpacker.decompress(data, BLOCK_BYTES)):
            yield block
            data = unpacker.unconsumed_tail


class _Variable:
    """A _Variable walks through one variable's bytes, and raises ValueError if they are wrong."""

    def __init__(self, blocks: Iterator[bytes], order: str) -> None:
        self._blocks, self._order, self._block, self._at = blocks, order, memoryview(b""), 0

    def _take(self, count: int) -> bytes:
        """Pass over `count` bytes, and return them unless they are over a block."""
        kept, left = b"", count
        while left:
            self._block = self._block or memoryview(next(self._blocks, b""))
            if not self._block:
                raise ValueError("an array is shorter than its header says")
            part, self._block = self._block[:left], self._block[left:]
            kept += part if count <= BLOCK_BYTES else b""
            left -= len(part)
        self._at += count
        return kept

    def _plain(self) -> tuple[int, bytes]:
        """Pass over an element of numbers or text, and return its size and its bytes."""
        self._take(-self._at % TAG_BYTES)
        tag = self._take(TAG_BYTES)
        kind, size = struct.unpack(self._order + "II", tag)
        if kind & 0xFFFF not in _PLAIN:
            raise ValueError("an array has values of no known type")
        # Up to four bytes are stored in the tag itself.
        return (kind >> 16, tag[4:][: kind >> 16]) if kind >> 16 else (size, self._take(size))

    def _integers(self) -> tuple[int, ...]:
        data = self._plain()[1]
        return struct.unpack(f"{self._order}{max(len(data) // 4, 1)}I", data)

    def array(self) -> None:
        """Pass over an array, with all that it holds."""
        self._take(-self._at % TAG_BYTES)
        kind, size = struct.unpack(self._order + "II", self._take(TAG_BYTES))
        if kind != _MATRIX:
            raise ValueError("an array is missing")
        if not size:
            return
        end, flags = self._at + size, self._integers()[0]
        form, parts = flags & 0xFF, 2 if flags & _COMPLEX_FLAG else 1
        if form == _OPAQUE:  # It has three names and no shape.
            for _ in range(3):
                self._plain()
            self.array()
            return
        count, members = math.prod(self._integers()), 0
        for _ in range(2 if form == _OBJECT else 1):  # Its name, and an object's class.
            self._plain()
        if form in _NUMERIC:
            room = min(self._plain()[0] for _ in range(parts))
            if end - self._at >= TAG_BYTES + max(room, TAG_BYTES):
                raise ValueError("an array is longer than its header says")
        elif form == _CHAR:
            room = self._plain()[0] or MAX_EMPTY_VALUES
        elif form == _SPARSE:  # Rows and columns come before its values, and its zeros are free.
            for _ in range(2 + parts):
                self._plain()
            room = count
        elif form in (_STRUCT, _OBJECT):
            name_bytes = max(self._integers()[0], 1)
            members = count * (self._plain()[0] // name_bytes)
            room = members or MAX_EMPTY_VALUES
        elif form in (_CELL, _FUNCTION):
            room = members = count
        else:
            raise ValueError("an array has no known class")
        if count > room:
            raise ValueError("an array is shorter than its header says")
        for _ in range(members):
            self.array()


def mat_damage(path: Path) -> str | None:
    """Return a message if this is a damaged MATLAB file of v5 to v7, and None for any other."""
    try:
        with path.open("rb") as file:
            head, length = file.read(HEADER_BYTES), path.stat().st_size
            order = _ORDERS.get(head[HEADER_BYTES - 4 :]) if head.startswith(b"MATLAB") else None
            while order and (start := file.tell()) < length:
                kind, size = struct.unpack(order + "II", file.read(TAG_BYTES))
                compressed, end = kind == _COMPRESSED, start + TAG_BYTES + size
                if end >= length + TAG_BYTES:  # Some writers count padding that they leave out.
                    raise ValueError("it is cut short")
                if not compressed:
                    file.seek(start)
                _Variable(_blocks(file, end - file.tell(), compressed=compressed), order).array()
                file.seek(end)
    except OSError:
        return None  # The reader says why it cannot be opened.
    except (ValueError, struct.error, zlib.error, RecursionError) as error:
        cause = error if isinstance(error, ValueError) else "an array cannot be unpacked"
        return f"{path} is damaged, and cannot be read: {cause}. Copy or save it again."
    return None
