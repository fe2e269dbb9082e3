"""This module writes a capture so that it can be read while it grows, and after a kill.

HDF5's single-writer, multiple-reader (SWMR) mode allows only appends once it has started, and a
file killed before then opens in no way. So everything is made under a temporary name, and the
file gets its own name with SWMR already on. A commit flushes the frames first and their count
second, so the count never names a frame that is not there. After a write has failed, nothing more
is written.
"""

import io
import json
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import h5py
import numpy as np

from captures import layout
from captures.attributes import add_checksums
from captures.errors import CaptureError, StorageError
from captures.files import new_file, write_failure
from captures.hdf5_access import abandon, hold_writer_lock
from captures.interrupts import deferred_interrupts
from captures.layout import Array, Frame, Header, Record

LIBRARY_VERSIONS = ("v110", "v110")
#: A flush is slow, so frames that come faster than this are committed together.
COMMIT_INTERVAL_S = 0.5
#: HDF5 does not survive a full disk, so this much is always left free.
RESERVE_BYTES = 16 * 2**20
#: A frame needs this much room for each sample: its 8 bytes, and as much for what goes with it.
ROOM_PER_SAMPLE_BYTES = 16
#: A frame's row, the checksums and the entries in HDF5's indexes take about this much.
FRAME_OVERHEAD_BYTES = 256


def frames_that_fit(path: Path, header: Header) -> int:
    """Return about how many frames a new capture has room for. An emulator's truth is extra."""
    values = header.channels * header.frame_samples
    room = shutil.disk_usage(path.parent).free - RESERVE_BYTES - ROOM_PER_SAMPLE_BYTES * values
    return max(room // (np.dtype(np.complex64).itemsize * values + FRAME_OVERHEAD_BYTES), 0)


def _write_record(group: Any, record: Record) -> None:
    for name, value in record.items():
        if isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.ndim > 0 and value.size > 0)
        else:
            group.attrs[name] = value


def _growing(file: Any, name: str, dtype: Any, shape: tuple[int, ...] = ()) -> None:
    """Create an empty dataset with one row a chunk, so that nothing committed is rewritten."""
    file.create_dataset(
        name, (0, *shape), dtype, maxshape=(None, *shape), chunks=(1, *shape), fletcher32=True
    )


def _empty_capture(
    header: Header, truth: Mapping[str, Array] | None, dwells: Array | None
) -> bytes:
    """Return a file with the header and every dataset, since SWMR allows no new ones later."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=LIBRARY_VERSIONS) as file:
        version = layout.version_needed(header, truth, hybrid=dwells is not None)
        file.attrs.update(format=layout.FORMAT, version=version)
        file.attrs.update({name: getattr(header, name) for name in layout.PLAIN_ATTRIBUTES})
        optional = (name for name in layout.OPTIONAL_JSON_DATASETS if getattr(header, name))
        for name in (*layout.JSON_DATASETS, *optional):
            # Of fixed length, since text of variable length gets no checksum.
            text = json.dumps(getattr(header, name), indent=1).encode()
            file.create_dataset(name, data=[np.bytes_(text)], fletcher32=True)
        for name, record in header.groups.items():
            _write_record(file.create_group(name), record)
        add_checksums(file)
        _growing(file, "samples", np.complex64, (header.channels, header.frame_samples))
        _growing(file, "frames", layout.SLOT_ROW if header.has_slots else layout.FRAME_ROW)
        _growing(file, "events", layout.EVENT_ROW)
        _growing(file, "checks", layout.check_row(header.channels))
        if dwells is not None:
            _growing(file, "dwells", dwells.dtype, dwells.shape)
        if truth is not None:
            _growing(file, "truth", np.dtype([(key, v.dtype, v.shape) for key, v in truth.items()]))
        file.create_dataset("committed", data=np.int64(0))
        file.create_dataset("complete", data=np.uint8(0))
    return image.getvalue()


def _put(dataset: Any, start: int, rows: Array) -> None:
    """Append rows at `start`, through h5py's low-level calls."""
    dataset.id.set_extent((start + len(rows), *rows.shape[1:]))
    space = dataset.id.get_space()
    space.select_hyperslab((start,) + (0,) * (rows.ndim - 1), rows.shape)
    dataset.id.write(h5py.h5s.create_simple(rows.shape), space, rows)


class CaptureWriter:
    """A CaptureWriter appends frames to a new file. Use it in a `with` block.

    The file is marked complete if the block ends normally or by an interrupt.

    truth, dwells: examples of what each frame will hold under those names, if anything.
    """

    def __init__(
        self,
        path: Path,
        header: Header,
        truth: Mapping[str, Array] | None = None,
        dwells: Array | None = None,
    ) -> None:
        if header.elements > layout.MAX_ELEMENTS:
            raise CaptureError(
                f"A capture holds at most {layout.MAX_ELEMENTS} elements, not {header.elements}."
            )
        self.path = path
        self.frames = 0
        self.committed = 0
        self._shape = (header.channels, header.frame_samples)
        self._committed_at = time.monotonic()
        self._waiting_rows: list[tuple[Any, ...]] = []  # Written together, which is far cheaper.
        with deferred_interrupts(), new_file(path) as draft:
            self._check_space()
            with draft.open("xb") as raw:
                raw.write(_empty_capture(header, truth, dwells))
            self._lock = hold_writer_lock(draft)
            self._file = file = h5py.File(draft, "r+", libver=LIBRARY_VERSIONS, rdcc_nbytes=0)
            with self._writing():
                file.swmr_mode = True
        self._samples, self._rows = file["samples"], file["frames"]
        self._event_rows, self._check_rows = file["events"], file["checks"]
        self._truth, self._dwells = file.get("truth"), file.get("dwells")
        self._count, self._complete = file["committed"], file["complete"]
        self._row = self._rows.dtype

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Hold interrupts back, and close the file as it was last committed if a write fails."""
        with deferred_interrupts():
            try:
                yield
            except (OSError, RuntimeError) as error:
                abandon(self._file, self._lock)
                self.frames = self.committed
                raise write_failure(self.path, error) from error

    def append(self, frame: Frame) -> None:
        """Add a frame, padded with zeros if it is short. Readers see it after the next commit."""
        elements, length = frame.samples.shape
        if elements != self._shape[0] or length > self._shape[1]:
            raise CaptureError(f"A frame of {frame.samples.shape} does not fit {self._shape}.")
        self._check_space()
        samples = np.ascontiguousarray(frame.samples, dtype=np.complex64)
        if length < self._shape[1]:
            samples = np.pad(samples, ((0, 0), (0, self._shape[1] - length)))
        row = tuple(length if n == "length" else getattr(frame, n) for n in self._row.names or ())
        with self._writing():
            _put(self._samples, self.frames, samples[None])
            if self._truth is not None:
                truth = np.zeros((), self._truth.dtype)
                for name, value in (frame.truth or {}).items():
                    truth[name] = value
                _put(self._truth, self.frames, truth[None])
            if self._dwells is not None and frame.dwells is not None:
                _put(self._dwells, self.frames, frame.dwells[None])
            self._waiting_rows.append(row)
            self.frames += 1
        self._commit_if_due()

    def log(self, time_s: float, kind: str) -> None:
        """Record an event that comes before the next frame."""
        self._add_row(self._event_rows, (time_s, self.frames, kind))

    def add_check(self, check: Record) -> None:
        """Record a check of the calibration reference, with the fields of `layout.check_row`."""
        self._add_row(self._check_rows, tuple(check[name] for name in self._check_rows.dtype.names))

    def _add_row(self, dataset: Any, values: tuple[Any, ...]) -> None:
        self._check_space()
        with self._writing():
            _put(dataset, len(dataset), np.array([values], dataset.dtype))
        self._commit_if_due()

    def commit(self) -> None:
        """Make every frame so far visible to readers, and safe from a kill."""
        with self._writing():
            if self._waiting_rows:
                _put(self._rows, self.committed, np.array(self._waiting_rows, self._row))
                self._waiting_rows.clear()
            self._file.flush()
            self._count[()] = self.frames
            self._count.flush()
            self.committed = self.frames
            self._committed_at = time.monotonic()

    def close(self, *, complete: bool = True) -> None:
        """Commit and close the file, marked as `complete` or not. A second call does nothing."""
        if self._lock.closed:
            return
        with deferred_interrupts():
            self.commit()
            with self._writing():
                self._complete[()] = complete
                self._file.flush()  # So that closing has nothing new to write.
            try:
                self._file.close()
            except (OSError, RuntimeError) as error:
                raise write_failure(self.path, error) from error
            finally:
                self._lock.close()

    def _commit_if_due(self) -> None:
        if self.committed == 0 or time.monotonic() - self._committed_at >= COMMIT_INTERVAL_S:
            self.commit()

    def _check_space(self) -> None:
        needed = RESERVE_BYTES + ROOM_PER_SAMPLE_BYTES * self._shape[0] * self._shape[1]
        if shutil.disk_usage(self.path.parent).free < needed:
            raise StorageError(
                f"The disk that holds {self.path} is nearly full, so writing has stopped. "
                "Free some space, or write to another disk."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close(complete=not isinstance(error, Exception))
