"""This module guards a capture's attributes against damage and unnoticed edits.

HDF5 has checksums on all of a capture's structure but the global heap, where it keeps the text of
attributes. Damage there changes a text, or sends HDF5 into an endless loop that no signal ends. So
we check each heap before HDF5 sees it, and store a checksum of each attribute.
"""

import io
import json
import os
import struct
import zlib
from collections.abc import Mapping
from typing import IO, Any

import h5py
import numpy as np

#: h5py raises these for a file whose structure is damaged, or is not what its label says.
DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError)
HEAP_MARK = b"GCOL\x01"
#: The heap's own header and that of each object have this form: an index, and a size in bytes.
HEAP_ENTRY = struct.Struct("<H6xQ")
HEAP_ALIGNMENT = 8
#: This attribute of the root holds a CRC-32 of each other attribute, as JSON.
CHECKSUMS = "checksums"


def _heap_is_whole(file: IO[bytes], start: int) -> bool:
    """Return whether the objects of the global heap at `start` fill it exactly, each once."""

    def entry(at: int) -> tuple[int, int]:
        file.seek(at)
        index, size = HEAP_ENTRY.unpack(file.read(HEAP_ENTRY.size).ljust(HEAP_ENTRY.size, b"\0"))
        return index, size

    at, end, seen = start + HEAP_ENTRY.size, start + entry(start)[1], set()
    if end > file.seek(0, os.SEEK_END):
        return False
    while at + HEAP_ENTRY.size <= end:
        index, size = entry(at)
        if index == 0 or index in seen:  # Object 0 is the free space, which comes last.
            return index == 0 and at + size == end
        seen.add(index)
        at += HEAP_ENTRY.size + size + -size % HEAP_ALIGNMENT
    return at <= end


class CheckedView(io.FileIO):
    """A CheckedView hides the mark of a damaged heap, so that HDF5 refuses it at once."""

    def readinto(self, buffer: Any) -> int:
        view, position = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view) or 0
        if view[: len(HEAP_MARK)] == HEAP_MARK:
            with open(self.fileno(), "rb", buffering=0, closefd=False) as plain:
                if not _heap_is_whole(plain, position):
                    view[0] = 0
            self.seek(position + count)
        return count


def read_attributes(file: Any, groups: bool = True) -> dict[str, Any]:
    """Return the attributes of the root and its groups by path, with None for an unreadable one."""
    found: dict[str, Any] = {}
    for group in ("", *(file if groups else ())):
        try:
            holder = file[group or "/"]
            names = list(holder.attrs) if isinstance(holder, h5py.Group) else []
        except DAMAGE:
            continue  # The reader meets this damage again, and knows whether it matters.
        for name in names:
            path = f"{group}/{name}".lstrip("/")
            try:
                # Damage can turn a text's type into that of a ragged list, and so crash h5py.
                ragged = holder.attrs.get_id(name).get_type().get_class() == h5py.h5t.VLEN
                found[path] = () if ragged else holder.attrs[name]
            except DAMAGE:
                found[path] = None
    return found


def _crc(value: Any) -> int:
    """Return the CRC-32 of a text in UTF-8, or of a number's little-endian bytes."""
    if isinstance(value, str):
        return zlib.crc32(value.encode(errors="surrogateescape"))
    array = np.asarray(value)
    return zlib.crc32(array.astype(array.dtype.newbyteorder("<")).tobytes())


def add_checksums(file: Any) -> None:
    """Store the checksum of every attribute, as text of fixed length, which HDF5 does guard."""
    sums = {name: _crc(value) for name, value in read_attributes(file).items()}
    file.attrs[CHECKSUMS] = np.bytes_(json.dumps(sums))


def changed_attributes(found: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Return the paths of the attributes that may be damaged, and of those that were edited.

    A new attribute or another number is an edit, since damage would have failed HDF5's checksum.
    """
    damaged = [name for name, value in found.items() if value is None]
    if CHECKSUMS not in found:
        return damaged, []
    sums = dict(json.loads(found[CHECKSUMS]))
    edited = [name for name in found if name not in (*sums, *damaged, CHECKSUMS)]
    for name, crc in sums.items():
        if name not in found:
            edited.append(name)
        elif found[name] is not None and _crc(found[name]) != crc:
            (damaged if isinstance(found[name], str) else edited).append(name)
    return damaged, edited
