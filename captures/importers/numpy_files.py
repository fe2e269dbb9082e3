"""This importer reads NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from captures.errors import CaptureError
from captures.importers.arrays import Stored
from captures.importers.source import Options, Source
from captures.importers.variables import from_arrays
from captures.layout import Array


def _header(
    stream: IO[bytes], size: int, path: Path
) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read an array's shape, whether it is in Fortran order, and its type, from `size` bytes."""
    reader: Any = (
        npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
    )
    shape, fortran, dtype = reader(stream)
    if min(shape, default=0) < 0:
        raise CaptureError(f"{path} is damaged: it states the shape {shape}. Copy it again.")
    if not dtype.hasobject and np.prod(shape, dtype=float) * dtype.itemsize > size - stream.tell():
        raise CaptureError(
            f"{path} is truncated: it is too short for its shape {shape}. Copy it again."
        )
    return shape, fortran, dtype


def _surplus(origin: object, header: tuple[Any, ...], size: int) -> list[str]:
    """Return a notice if the `size` bytes behind a header are more than its array."""
    shape, _, dtype = header
    left = 0 if dtype.hasobject else size - math.prod(shape) * dtype.itemsize
    notice = (
        f"{origin} has {left} more bytes after its array of shape {shape}, which are left out. "
        "Its header is wrong, or several arrays were saved in turn. Save them as one array."
    )
    return [notice] if left else []


def _mapped(file: Any, offset: int, header: tuple[Any, ...], slices: tuple[slice, ...]) -> Array:
    """Return a part of the array. It is mapped anew each time, so that none stays in memory."""
    shape, fortran, dtype = header
    mapped = np.memmap(file, dtype, "r", offset, shape or 1, "F" if fortran else "C")
    return np.array(mapped[slices])


def open_npy(path: Path, options: Options, cleanup: ExitStack) -> Source:
    """Open a .npy file, which stays open until `cleanup` closes it."""
    file = cleanup.enter_context(path.open("rb"))
    header = _header(file, path.stat().st_size, path)
    if header[2].hasobject:
        raise CaptureError(
            f"{path} holds pickled objects, which are never loaded. Save a complex array."
        )
    offset = file.tell()
    stored = Stored(header[0], header[2], lambda slices: _mapped(file, offset, header, slices))
    source = from_arrays(path, {"": stored}, options)
    surplus = _surplus(path, header, path.stat().st_size - offset)
    return replace(source, notices=(*surplus, *source.notices))


def open_npz(path: Path, options: Options, cleanup: ExitStack) -> Source:
    """Open a .npz file. Each array that is used is unpacked to a scratch file in `cleanup`."""
    archive = cleanup.enter_context(zipfile.ZipFile(path))
    surplus: list[str] = []

    def stored(member: zipfile.ZipInfo) -> Stored:
        with archive.open(member) as stream:
            header, offset = _header(stream, member.file_size, path), stream.tell()
        surplus.extend(_surplus(f"{member.filename} in {path}", header, member.file_size - offset))

        @cache
        def unpacked() -> IO[bytes]:
            if member.file_size > shutil.disk_usage(tempfile.gettempdir()).free / 2:
                raise CaptureError(
                    f"There is no room to unpack {path}. Set TMPDIR to a larger disk."
                )
            copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            with archive.open(member) as stream:
                shutil.copyfileobj(stream, copy)
            copy.flush()
            return copy

        return Stored(
            header[0], header[2], lambda slices: _mapped(unpacked(), offset, header, slices)
        )

    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        is_sheet = {"xl/workbook.xml", "content.xml"} & set(archive.namelist())
        raise CaptureError(
            f"{path} is a spreadsheet. Save its sheet of samples as CSV."
            if is_sheet
            else f"{path} is a ZIP archive. Unpack it, and give what is inside."
        )
    arrays = {member.filename.removesuffix(".npy"): stored(member) for member in members}
    source = from_arrays(path, arrays, options)
    return replace(source, notices=(*surplus, *source.notices))
