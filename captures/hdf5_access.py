"""This module opens a capture's HDF5, whatever state its writer left it in.

A killed SWMR writer leaves flags that fail a plain open. A SWMR open passes them, but answers any
damage by retrying with ever longer sleeps. So SWMR serves only while the writer lives, and a dead
one's file is read through a view in which the flags are clear.
"""

import io
import os
import struct
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import h5py

from captures.attributes import CheckedView, read_attributes

#: This is version 3 of HDF5's superblock, without its checksum.
SUPERBLOCK = struct.Struct("<8sBBBB4Q")
SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: These are the places of two of the superblock's fields.
FLAGS, END_ADDRESS = 4, 7
#: Where there are no locks, a file that changed within this time has a writer. It is many commits.
RECENT_S = 10.0
#: The writer locks this one byte, far past the end of any file, so that no reading is blocked.
LOCKED_BYTE = 2**62
#: A mended view is this much longer than the file, to cover whatever a killed writer pointed to.
SPARE_BYTES = 2**30
_FLOCK = struct.Struct("hhqqi")
_MASK = 0xFFFFFFFF


def _rotated(value: int, bits: int) -> int:
    return (value << bits | value >> 32 - bits) & _MASK


def checksum(data: bytes) -> int:
    """Return Bob Jenkins's lookup3 hash of the bytes, as HDF5 uses it for metadata."""
    state = [(0xDEADBEEF + len(data)) & _MASK] * 3
    blocks = list(struct.iter_unpack("<3I", data + bytes(-len(data) % 12)))
    for index, block in enumerate(blocks, start=1):
        state = [(word + addend) & _MASK for word, addend in zip(state, block, strict=True)]
        if index == len(blocks):
            break  # The last block gets the final mix instead.
        for step, bits in enumerate((4, 6, 8, 16, 19, 4)):
            a, b, c = step % 3, (step + 1) % 3, (step + 2) % 3
            state[a] = (state[a] - state[c]) & _MASK ^ _rotated(state[c], bits)
            state[c] = (state[c] + state[b]) & _MASK
    for step, bits in enumerate((14, 11, 25, 16, 4, 14, 24)):
        target, other = (step + 2) % 3, (step + 1) % 3
        state[target] = ((state[target] ^ state[other]) - _rotated(state[other], bits)) & _MASK
    return state[2]


def hold_writer_lock(path: Path) -> io.BufferedRandom:
    """Mark the file as being written, until the file object that is returned is closed.

    SWMR gives up HDF5's own lock, so readers need this one to tell a live writer from a dead one.
    """
    file = path.open("r+b")
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(file, fcntl.F_OFD_SETLK, _FLOCK.pack(fcntl.F_WRLCK, 0, LOCKED_BYTE, 1, 0))
    return file


def writer_is_alive(path: Path) -> bool:
    """Return whether a process is still writing the file: by its lock on Linux, else by its age."""
    if sys.platform != "linux":
        return time.time() - path.stat().st_mtime < RECENT_S
    import fcntl

    with path.open("rb") as file:
        answer = fcntl.fcntl(
            file, fcntl.F_OFD_GETLK, _FLOCK.pack(fcntl.F_RDLCK, 0, LOCKED_BYTE, 1, 0)
        )
    return bool(_FLOCK.unpack(answer)[0] != fcntl.F_UNLCK)


def _read_superblock(raw: IO[bytes]) -> list[Any]:
    return list(SUPERBLOCK.unpack(raw.read(SUPERBLOCK.size).ljust(SUPERBLOCK.size, b"\0")))


def _closed_superblock(fields: list[Any], size: int) -> bytes:
    """Return the superblock as it would be in a closed file of that size."""
    body = SUPERBLOCK.pack(*fields[:FLAGS], 0, *fields[FLAGS + 1 : END_ADDRESS], size, fields[-1])
    return body + struct.pack("<I", checksum(body))


def abandon(file: Any, lock: io.BufferedRandom) -> None:
    """Close an h5py file whose write has failed, and leave on the disk what was last flushed.

    HDF5 would write its half-made changes as it closes, and crashes if that fails too. So its
    descriptor is pointed at the null device first.

    lock: from `hold_writer_lock`. It is closed too.
    """
    with Path(os.devnull).open("r+b") as nowhere:
        os.dup2(nowhere.fileno(), file.id.get_vfd_handle(), inheritable=False)
    with suppress(OSError, RuntimeError):  # It cannot set the null device's length.
        file.close()
    with suppress(OSError), lock:  # If this fails too, the file opens as a killed writer's does.
        fields, size = _read_superblock(lock), lock.seek(0, os.SEEK_END)
        lock.seek(0)
        lock.write(_closed_superblock(fields, size))


class _MendedView(CheckedView):
    """A _MendedView shows the file with its flags clear, and zeros where it was cut short."""

    def __init__(self, path: Path, fields: list[Any]) -> None:
        super().__init__(path, "r")
        self._size = max(fields[END_ADDRESS], path.stat().st_size) + SPARE_BYTES
        self._superblock = _closed_superblock(fields, self._size)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return (
            super().seek(self._size + offset)
            if whence == os.SEEK_END
            else super().seek(offset, whence)
        )

    def readinto(self, buffer: Any) -> int:
        view, position = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view)
        view[count:] = bytes(len(view) - count)
        fixed = self._superblock[position : position + len(view)]
        view[: len(fixed)] = fixed
        return len(view)


class TruncatedError(OSError):
    """A TruncatedError means that a finished file is shorter than it was."""


def _attributes_of(path: Path, groups: bool) -> dict[str, Any]:
    with CheckedView(path) as view, h5py.File(view, "r") as file:
        return read_attributes(file, groups)


def label_of(path: Path) -> str:
    """Return the `format` of any HDF5 file, or raise OSError if its text is damaged."""
    label = _attributes_of(path, groups=False).get("format", "")
    if label is None:
        raise OSError("its attributes cannot be read")
    return str(label)


def open_for_reading(path: Path, salvage: bool) -> tuple[Any, dict[str, Any], ExitStack]:
    """Return the open h5py file, its attributes, and what closes it.

    Take attributes only from here, since HDF5 alone may never return from a damaged one.

    salvage: open a truncated file too.
    """
    with path.open("rb") as raw:
        fields = _read_superblock(raw)
    ours = fields[:4] == [SIGNATURE, 3, 8, 8]
    cut = ours and not fields[FLAGS] and path.stat().st_size < fields[END_ADDRESS]
    if cut and not salvage:
        raise TruncatedError
    with ExitStack() as opened:
        if ours and fields[FLAGS] and writer_is_alive(path):
            file = opened.enter_context(h5py.File(path, "r", swmr=True))
            attributes = read_attributes(file)
        elif ours and (fields[FLAGS] or salvage):
            view = opened.enter_context(_MendedView(path, fields))
            file = opened.enter_context(h5py.File(view, "r"))
            attributes = read_attributes(file)
        else:  # HDF5 reads samples faster without a view.
            attributes = _attributes_of(path, groups=True)
            file = opened.enter_context(h5py.File(path, "r"))
        return file, attributes, opened.pop_all()
