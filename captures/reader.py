"""Reading a capture: finished, still growing, or left by a killed writer."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from captures import layout
from captures.errors import CaptureError, DamagedFrameError
from captures.layout import Array, Event, Frame, Header, Record

# What h5py raises for a file whose structure is damaged, or is not what its label says.
DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError)


def _open_hdf5(path: Path) -> Any:
    if not path.is_file():
        problem = "is a folder, not a capture" if path.is_dir() else "does not exist"
        raise CaptureError(f"{path} {problem}. Check the name.")
    if not os.access(path, os.R_OK):
        raise CaptureError(f"{path} cannot be read. Check its permissions.")
    if not h5py.is_hdf5(path):
        raise CaptureError(
            f"{path} is not a capture: it is {'not HDF5' if path.stat().st_size else 'empty'}. "
            "To use another tool's recording, run `testbed import` on it first."
        )
    try:
        try:
            return h5py.File(path, "r")
        except OSError as error:
            if "truncated" in str(error):
                raise CaptureError(
                    f"{path} is truncated: it is shorter than when it was written. "
                    "Copy it again from its source."
                ) from error
            # A live or killed writer leaves flags that only a SWMR reader passes.
            return h5py.File(path, "r", swmr=True)
    except OSError as error:
        raise _damaged(path) from error


def _damaged(path: Path) -> CaptureError:
    return CaptureError(f"{path} is damaged or truncated. Copy it again from its source.")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _read_record(group: Any) -> Record:
    attributes = {name: _plain(value) for name, value in group.attrs.items()}
    return attributes | {name: np.asarray(dataset[()]) for name, dataset in group.items()}


class Capture:
    """A capture open for reading. `len` counts its committed frames, and iterating yields them.

    header: the rig, the configuration and the calibration.
    complete: False while the file is being written, or if its writer died or failed.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._file = _open_hdf5(self.path)
        try:
            self._check_format()
            self.complete = bool(self._file["complete"][()])
            self._count = int(self._file["committed"][()])
            self._samples, self._rows = self._file["samples"], self._file["frames"]
            self._truth = self._file.get("truth")
            self.header = self._read_header()
            if not 0 <= self._count <= min(len(self._samples), len(self._rows)):
                raise _damaged(self.path)
        except (CaptureError, *DAMAGE) as error:
            self.close()
            raise (error if isinstance(error, CaptureError) else _damaged(self.path)) from None

    def _check_format(self) -> None:
        label = str(self._file.attrs.get("format"))
        if label != layout.FORMAT:
            what = f"an {label}" if label.startswith("sdr-testbed ") else "another tool's HDF5 file"
            raise CaptureError(
                f"{self.path} is {what}, not a capture. "
                "Give a file from `testbed capture` or `testbed import`."
            )
        version = self._file.attrs["version"]
        if version > layout.VERSION:
            raise CaptureError(
                f"{self.path} has capture format {version}, and this release reads up to "
                f"{layout.VERSION}. Upgrade sdr-testbed."
            )

    def _read_header(self) -> Header:
        file = self._file
        _, elements, frame_samples = self._samples.shape
        if elements > layout.MAX_ELEMENTS or elements * frame_samples > layout.MAX_FRAME_VALUES:
            raise _damaged(self.path)
        return Header(
            elements=elements,
            frame_samples=frame_samples,
            note=file["note"][()].decode(),
            groups={
                name: _read_record(item)
                for name, item in file.items()
                if isinstance(item, h5py.Group)
            },
            **{name: _plain(file.attrs[name]) for name in layout.PLAIN_ATTRIBUTES},
            **{name: json.loads(file[name][()]) for name in layout.JSON_DATASETS},
        )

    @property
    def has_truth(self) -> bool:
        return self._truth is not None

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Frame:
        index = range(self._count)[index]
        try:
            row, samples = self._rows[index], self._samples[index]
            truth = None if self._truth is None else self._truth[index]
        except DAMAGE as error:
            raise self._damaged_frame(index) from error
        # Bytes past the end of a file read as zeros, and zeros pass the checksum.
        if row["length"] <= 0:
            raise self._damaged_frame(index)
        return Frame(
            samples=samples[:, : row["length"]],
            time_s=float(row["time_s"]),
            start_sample=int(row["start_sample"]),
            frequency_offset_hz=float(row["frequency_offset_hz"]),
            clipped=int(row["clipped"]),
            truth=None if truth is None else {name: truth[name] for name in truth.dtype.names},
        )

    def __iter__(self) -> Iterator[Frame]:
        return (self[index] for index in range(self._count))

    def _damaged_frame(self, index: int) -> DamagedFrameError:
        return DamagedFrameError(
            f"Frame {index} of {self.path} is damaged. Copy the file again from its source."
        )

    @property
    def sample_count(self) -> int:
        """Samples on each channel, over all frames."""
        if not self._count:
            return 0
        return int((self._count - 1) * self.header.frame_samples + self[-1].samples.shape[1])

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Samples `start` to `stop` of the frames laid end to end: (elements, stop - start)."""
        size = self.header.frame_samples
        stop = self.sample_count if stop is None else stop
        indices = range(start // size, min(-(-stop // size), self._count))
        parts = [np.empty((self.header.elements, 0), np.complex64)]
        parts += [self[i].samples[:, max(start - i * size, 0) : stop - i * size] for i in indices]
        return np.concatenate(parts, axis=1)

    def events(self) -> list[Event]:
        try:
            rows = self._file["events"][()]
        except DAMAGE as error:
            raise _damaged(self.path) from error
        return [Event(float(t), int(frame), kind.decode()) for t, frame, kind in rows if kind]

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()
