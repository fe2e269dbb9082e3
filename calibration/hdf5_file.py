"""This module writes and checks the HDF5 files of calibrations and response tables.

HDF5 has no checksum on the global heap, where it keeps the text of attributes. Damage there changes
a text, or sends HDF5 into an endless loop that no signal ends. So we check each heap before HDF5
sees it, and store a checksum of each attribute. Files from before that have HDF5's earliest
structure, with no checksum on it either, so their types and chunks are checked too.

Captures get the same guards from `captures.attributes`, which this package may not import.
"""

import io
import json
import logging
import math
import os
import re
import struct
import zlib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from calibration.errors import CalibrationError

TABLE_FORMAT = "sdr-testbed responses"
TABLE_ARRAYS = {"responses", "azimuths_deg", "elevations_deg"}
HEAP_MARK = b"GCOL\x01"
#: The heap's own header and that of each object have this form: an index, and a size in bytes.
HEAP_ENTRY = struct.Struct("<H6xQ")
HEAP_ALIGNMENT = 8
#: This attribute of the root holds a CRC-32 of each other attribute, as JSON.
CHECKSUMS = "checksums"
#: Reading a damaged file can raise any of these.
DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError)
FLETCHER_BYTES = 4
#: These parts of an older file, by their marks and least sizes, are mostly zeros, and zeros pass a
#: chunk's checksum. They are a node of the chunks' index, one of the root's, and a heap.
SPARSE_PARTS = {b"TREE\x01": 2096, b"TREE\x00": 544, HEAP_MARK: 4096}
#: The heap of the root's text lies within this many bytes of the start of any file of ours.
HEAD_BYTES = 2**20
LOGGER = logging.getLogger("calibration")


def _crc(value: Any) -> int:
    """Return the CRC-32 of a text in UTF-8, or of a number's little-endian bytes."""
    if isinstance(value, str):
        return zlib.crc32(value.encode(errors="surrogateescape"))
    array = np.asarray(value)
    return zlib.crc32(array.astype(array.dtype.newbyteorder("<")).tobytes())


def write_record(record: Mapping[str, Any], path: Path) -> None:
    """Write a new file, with the arrays as datasets and the rest as attributes."""
    image = io.BytesIO()  # HDF5 can crash if a write fails, so it never meets the disk.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        for name, value in record.items():
            if isinstance(value, np.ndarray):
                file.create_dataset(name, data=value, fletcher32=value.size > 0)
            else:
                file.attrs[name] = value
        sums = {name: _crc(value) for name, value in file.attrs.items()}
        file.attrs[CHECKSUMS] = np.bytes_(json.dumps(sums))
    with path.open("xb") as stream:
        stream.write(image.getbuffer())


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


def _check_heaps(path: Path, size: int) -> None:
    """Raise ValueError if a heap in the first `size` bytes is damaged. -1 means all the file."""
    with path.open("rb") as file:
        marks = re.finditer(HEAP_MARK + b"\0", file.read(size))
        if not all(_heap_is_whole(file, mark.start()) for mark in marks):
            raise ValueError("a global heap is damaged")


def _has_plain_type(item: Any) -> bool:
    """Return whether an attribute or a dataset has a type that h5py gives to numbers or text."""
    kind, stored = item.dtype, item.get_type()
    if stored.get_class() == h5py.h5t.STRING:
        return True
    plain = kind.kind in "biufc" and kind == np.dtype(kind.str).newbyteorder("<")
    return bool(plain and stored.equal(h5py.h5t.py_create(kind, logical=True)))


def _attribute(file: Any, name: str) -> Any:
    """Return an attribute, unless its type is damaged, which could crash h5py."""
    if not _has_plain_type(file.attrs.get_id(name)):
        raise ValueError(f"the type of {name} is damaged")
    return file.attrs[name]


def is_marked(path: Path, label: str) -> bool:
    """Return whether an HDF5 file of any size has that `format`, or had it when it was written."""
    _check_heaps(path, HEAD_BYTES)
    with h5py.File(path, "r") as file:
        if "format" not in list(file.attrs):  # Listing them raises if they are damaged.
            return False
        if CHECKSUMS in file.attrs:
            return bool(json.loads(_attribute(file, CHECKSUMS))["format"] == _crc(label))
        return str(_attribute(file, "format")) == label


def _is_whole(dataset: Any, content: bytes, taken: set[int]) -> bool:
    """Return whether a dataset is as we write it. HDF5 would read a lost chunk as zeros.

    content: all of the file. taken: the addresses of the chunks so far, to which it adds its own.
    """
    if not _has_plain_type(dataset.id) or dataset.shape != dataset.maxshape:
        return False
    if dataset.chunks is None or dataset.compression:
        return bool(dataset.compression or dataset.id.get_storage_size() == dataset.nbytes)
    size = math.prod(dataset.chunks) * dataset.dtype.itemsize + FLETCHER_BYTES * dataset.fletcher32
    counts = [-(-n // step) for n, step in zip(dataset.shape, dataset.chunks, strict=True)]
    if math.prod(counts) != dataset.id.get_num_chunks():
        return False
    for index in np.ndindex(*counts):
        corner = tuple(n * step for n, step in zip(index, dataset.chunks, strict=True))
        listed = dataset.id.get_chunk_info_by_coord(corner)
        if (listed.filter_mask, listed.size) != (0, size) or listed.byte_offset in taken:
            return False
        at = listed.byte_offset
        taken.add(at)
        if any(mark in content[max(at - n + 1, 0) : at] for mark, n in SPARSE_PARTS.items()):
            return False
        dataset.id.read_direct_chunk(corner)  # It raises if a search by the index misses the chunk.
    return True


def _compare(found: dict[str, Any], sums: Mapping[str, int], path: Path) -> None:
    """Refuse a text that has changed, and warn of any other change, which can only be an edit."""
    changed = [
        name
        for name in sorted({*found, *sums} - {CHECKSUMS})
        if name not in found or name not in sums or _crc(found[name]) != sums[name]
    ]
    if texts := [name for name in changed if name in sums and isinstance(found.get(name), str)]:
        raise CalibrationError(
            f"{path} is damaged, or was edited: the checksum fails for {', '.join(texts)}. Copy it "
            f"again. If you made the change, delete its attribute `{CHECKSUMS}`."
        )
    if changed:
        LOGGER.warning(
            f"{path} was edited after it was written, and is used as it is now. "
            f"These attributes differ: {', '.join(changed)}."
        )


def checked_attributes(path: Path) -> dict[str, Any]:
    """Return the attributes of a file of ours, once all of it is checked. Damage raises DAMAGE."""
    _check_heaps(path, -1)
    with h5py.File(path, "r") as file:
        guarded = CHECKSUMS in file.attrs
        found = {
            name: file.attrs[name] if guarded else _attribute(file, name) for name in file.attrs
        }
        if guarded:
            _compare(found, dict(json.loads(found[CHECKSUMS])), path)
        else:
            content, taken = path.read_bytes(), set[int]()
            if not all(_is_whole(file[name], content, taken) for name in file):
                raise ValueError("a dataset is damaged")
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in found.items()}


def check_table(path: Path) -> None:
    """Refuse an HDF5 file that is damaged, as far as that shows. Our own tables show the most."""
    try:
        if is_marked(path, TABLE_FORMAT):
            checked_attributes(path)
            with h5py.File(path, "r") as file:
                names = set(file)
            # With a damaged name, the table would pass for one without those angles.
            if any(get_close_matches(name, TABLE_ARRAYS - names) for name in names - TABLE_ARRAYS):
                raise ValueError("a name is damaged")
    except DAMAGE as error:
        raise CalibrationError(f"{path} is damaged or truncated. Copy it again.") from error
