"""This module writes samples for other tools, a frame at a time, as (elements, samples)."""

import hashlib
import io
import json
import re
import tarfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from captures.errors import CaptureError
from captures.files import new_file
from captures.layout import Array, Frame, Header

#: SciPy writes v5 from memory. Larger files are v7.3, which streams.
MAX_V5_BYTES = 2**26
#: A chunk of v7.3 holds this many values, which is half a megabyte.
CHUNK_VALUES = 2**16
#: A SigMF member's path has the name twice, and must fit the 100 bytes of one tar header.
LONGEST_STEM = 40
SAMPLE_BYTES = np.dtype(np.complex64).itemsize


@dataclass(frozen=True)
class Contents:
    """Contents are what an export holds: the frames, and what is known of them.

    name: what the recording is called inside a SigMF archive.
    extras: further numbers or arrays by name, for the formats that have a place for them.
    """

    name: str
    header: Header
    frames: Iterable[Frame]
    extras: Mapping[str, Any]

    @property
    def known(self) -> dict[str, Any]:
        """Return the extras, with the elements' polarizations if there are two."""
        kinds = self.header.polarization
        return {**self.extras, **({"polarization": np.array(kinds)} if kinds else {})}


def _sample_major(frame: Frame) -> Array:
    """Return the frame as contiguous (samples, elements), which is how every format stores it."""
    return np.ascontiguousarray(frame.samples.T, dtype="<c8")


def _write_npy(path: Path, contents: Contents) -> None:
    elements = contents.header.elements
    header = {"descr": "<c8", "fortran_order": True, "shape": (elements, 0)}
    with path.open("xb") as file:
        # NumPy leaves room in the header for the last axis to grow, so it can be written again.
        np.lib.format.write_array_header_1_0(file, header)
        written = sum(file.write(_sample_major(frame).data) for frame in contents.frames)
        length = written // SAMPLE_BYTES // elements
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header | {"shape": (elements, length)})


def _write_mat(path: Path, contents: Contents) -> None:
    """Write MATLAB's v5, or v7.3 if the samples turn out to be over `MAX_V5_BYTES`."""
    from scipy.io import savemat

    header, frames = contents.header, iter(contents.frames)
    known = {key: getattr(header, key) for key in ("sample_rate_hz", "carrier_hz", "spacing_m")}
    if header.positions_m:
        del known["spacing_m"]
        known["positions_m"] = header.positions_m
    known |= contents.known
    held, size = [], 0
    for frame in frames:
        held.append(frame)
        size += SAMPLE_BYTES * frame.samples.size
        if size > MAX_V5_BYTES:
            _write_v73(path, header.elements, chain(held, frames), known)
            return
    samples = np.hstack([frame.samples for frame in held]).astype(np.complex64)
    with path.open("xb") as file:
        savemat(file, {"samples": samples, **known})


class _PatientFile(io.FileIO):
    """A _PatientFile keeps a failed write from HDF5, which could crash, until `check` raises it."""

    _failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)  # Which would hold on to HDF5's buffer.
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0

    def check(self) -> None:
        if self._failure:
            raise self._failure


def _write_v73(
    path: Path, elements: int, frames: Iterator[Frame], known: Mapping[str, Any]
) -> None:
    """Write HDF5 with the header and the attributes by which MATLAB knows its own."""
    pair = np.dtype([("real", "<f4"), ("imag", "<f4")])
    with _PatientFile(path, "x+") as out, h5py.File(out, "w", userblock_size=512) as file:
        chunks = (CHUNK_VALUES // elements, elements)
        samples = file.create_dataset(
            "samples", (0, elements), pair, maxshape=(None, elements), chunks=chunks
        )
        samples.attrs["MATLAB_class"] = np.bytes_("single")
        for frame in frames:
            samples.resize(len(samples) + frame.samples.shape[1], axis=0)
            samples[-frame.samples.shape[1] :] = _sample_major(frame).view(pair)
            out.check()
        for name, value in known.items():
            file[name] = np.atleast_2d(np.asarray(value, dtype=float)).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    out.check()
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM")


def _sigmf_metadata(contents: Contents, segments: list[dict[str, Any]], digest: str) -> bytes:
    """Return the validated .sigmf-meta, for samples with those segments and that SHA-512."""
    from sigmf import __specification__, validate

    header = contents.header
    along = (np.arange(header.elements) - (header.elements - 1) / 2) * header.spacing_m
    places = header.positions_m or [(float(x), 0.0, 0.0) for x in along]
    if not header.chain_of:  # A subarray's sum has no one place.
        segments[0]["spatial:element_geometry"] = [{"point": [y, x, z]} for x, y, z in places]
    names = {"spatial": "1.1.0"} | ({"testbed": "1.0.0"} if contents.known else {})
    whole = {
        "core:datatype": "cf32_le",
        "core:version": __specification__,
        "core:sample_rate": header.sample_rate_hz,
        "core:num_channels": header.elements,
        "core:sha512": digest,
        "core:description": header.note,
        "core:recorder": header.software,
        "core:extensions": [{"name": n, "version": v, "optional": True} for n, v in names.items()],
        "spatial:num_elements": header.elements,
        "spatial:channel_index": 0,
    }
    for key, value in contents.known.items():
        whole[f"testbed:{key}"] = np.where(np.isfinite(value), value, np.array(None)).tolist()
    validate.validate({"global": whole, "captures": segments[:2], "annotations": []})
    return json.dumps({"global": whole, "captures": segments, "annotations": []}, indent=1).encode()


def _end_member(file: IO[bytes], start: int, name: str) -> None:
    """Fill in the tar header at `start`, now that the size is known, and pad the data."""
    member, end = tarfile.TarInfo(name), file.tell()
    member.size, member.mtime = end - start - tarfile.BLOCKSIZE, int(time.time())
    file.seek(start)
    file.write(member.tobuf(tarfile.GNU_FORMAT))
    file.seek(end)
    file.write(bytes(-end % tarfile.BLOCKSIZE))


def _write_sigmf(path: Path, contents: Contents) -> None:
    """Write a SigMF archive, with a new segment at each jump in time or change of signal."""
    stem = re.sub(r"[^A-Za-z0-9_-]", "_", contents.name)[:LONGEST_STEM]
    segments: list[dict[str, Any]] = []
    digest, position, expected = hashlib.sha512(), 0, None
    with path.open("xb") as file:
        file.seek(tarfile.BLOCKSIZE)
        for frame in contents.frames:
            if (frame.start_sample, frame.reference) != expected or frame.start_sample < 0:
                segment = {
                    "core:sample_start": position,
                    "core:frequency": contents.header.carrier_hz,
                }
                clock = {"core:global_index": frame.start_sample} if frame.start_sample >= 0 else {}
                marked = {"spatial:calibration": {"caltype": "other"}} if frame.reference else {}
                segments.append(segment | clock | marked)
            data = _sample_major(frame)
            file.write(data.data)
            digest.update(data.data)
            position += len(data)
            expected = frame.start_sample + len(data), frame.reference
        _end_member(file, 0, f"{stem}/{stem}.sigmf-data")
        start = file.tell()
        file.write(
            bytes(tarfile.BLOCKSIZE) + _sigmf_metadata(contents, segments, digest.hexdigest())
        )
        _end_member(file, start, f"{stem}/{stem}.sigmf-meta")
        file.write(bytes(2 * tarfile.BLOCKSIZE))


_WRITERS: dict[str, Callable[[Path, Contents], None]] = {
    ".sigmf": _write_sigmf,
    ".npy": _write_npy,
    ".mat": _write_mat,
}


def write_export(out: Path, contents: Contents) -> None:
    """Write at least one frame to a new file, in the format that its name's ending gives."""
    if out.suffix.lower() not in _WRITERS:
        raise CaptureError(f"The name {out} gives no format. End it in {', '.join(_WRITERS)}.")
    with new_file(out) as draft:
        _WRITERS[out.suffix.lower()](draft, contents)
