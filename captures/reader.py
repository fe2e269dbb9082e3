"""This module reads a capture that is finished, still growing, or left by a killed writer."""

import json
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from captures import layout
from captures.attributes import CHECKSUMS, DAMAGE, changed_attributes
from captures.errors import CaptureError, DamagedFrameError
from captures.hdf5_access import TruncatedError, open_for_reading
from captures.layout import Array, Event, Frame, Header, Record

#: Only a frame that starts with this many zeros may lie past the end, which is slow to look up.
LEADING_ZEROS = 64
LOGGER = logging.getLogger("captures")


def _open_hdf5(path: Path, salvage: bool) -> tuple[Any, dict[str, Any], ExitStack]:
    """Return what `open_for_reading` does, or raise an error that says what is wrong."""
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
        return open_for_reading(path, salvage)
    except TruncatedError as error:
        raise CaptureError(
            f"{path} is truncated: it is shorter than when it was written. Copy it again from its "
            "source, or save what is left with `testbed recover`."
        ) from error
    except DAMAGE as error:
        raise _damaged(path, salvage) from error


def _damaged(path: Path, salvage: bool = False) -> CaptureError:
    fix = "" if salvage else ", or try `testbed recover`"
    return CaptureError(f"{path} is damaged or truncated. Copy it again from its source{fix}.")


def _plain(value: Any) -> Any:
    """Return a stored value as Python's own number or text."""
    if isinstance(value, str):  # Damaged text must still be fit to print, and to store again.
        return value.encode(errors="replace").decode()
    return value.item() if isinstance(value, np.generic) else value


def _read_json(file: Any, name: str) -> Any:
    return json.loads(file[name][0])


def _event(row: Any) -> Event:
    time_s, frame, kind = row
    return Event(float(time_s), int(frame), kind.decode())


def _check(row: Any) -> Record:
    return {name: _plain(row[name]) for name in row.dtype.names}


class Capture:
    """A Capture is a capture file that is open for reading. Use it in a `with` block.

    `len` counts its committed frames, indexing returns a Frame, and iterating yields them all.

    salvage: open a truncated file too, and do without the parts of the header that are damaged.
    header: the rig, the configuration and the calibration.
    complete: False while the file is being written, or if its writer died or failed.
    lost_parts: the names of the parts that `salvage` did without.
    """

    def __init__(self, path: str | os.PathLike[str], *, salvage: bool = False) -> None:
        self.path, self._salvage = Path(path), salvage
        self.lost_parts: tuple[str, ...] = ()
        self._taken = {"events": 0, "checks": 0}
        self._file, self._attributes, self._opened = _open_hdf5(self.path, salvage)
        try:
            edited = self._check_attributes()
            self._check_format()
            self._samples, self._rows = self._file["samples"], self._file["frames"]
            self._truth = self._optional("truth", lambda: self._file.get("truth"), None)
            self._dwells = self._file["dwells"] if "dwells" in set(self._file) else None
            self.header = self._read_header()
            self.refresh()
        except (CaptureError, *DAMAGE) as error:
            self.close()
            if isinstance(error, CaptureError):
                raise error from None
            raise _damaged(self.path, salvage) from None
        if edited := [name for name in edited if name.split("/")[0] not in self.lost_parts]:
            LOGGER.warning(
                f"{self.path} was edited after it was written, and is used as it is now. "
                f"These attributes differ: {', '.join(edited)}."
            )

    def refresh(self) -> None:
        """Take in the frames that have been committed since the file was opened."""

        def current(dataset: Any) -> Any:
            if self._file.swmr_mode:
                dataset.refresh()
            return dataset

        # In the reverse of the order of writing, so that each vouches for the next.
        state = self._optional("state", lambda: current(self._file["complete"])[()], 0)
        self.complete = bool(state == 1)
        committed = int(self._optional("count", lambda: current(self._file["committed"])[()], -1))
        datasets = (self._dwells, self._truth, self._rows, self._samples)
        stored = min(len(current(one)) for one in datasets if one is not None)
        # The count has no checksum, so it serves only while the frames past it are in doubt.
        trusted = not (self.complete or self._salvage) and 0 <= committed <= stored
        self._count = stored
        if trusted and (
            self._file.swmr_mode or not all(map(self._is_sound, range(committed, stored)))
        ):
            self._count = committed

    def _is_sound(self, index: int) -> bool:
        try:
            self[index]
        except DamagedFrameError:
            return False
        return True

    def _optional(self, part: str, read: Callable[[], Any], default: Any) -> Any:
        """Return what `read` gives. When salvaging, note a damaged part and return `default`."""
        try:
            return read()
        except DAMAGE:
            if not self._salvage:
                raise
            self.lost_parts += (part,)
            return default

    def _check_attributes(self) -> list[str]:
        """Refuse damaged text, or do without it when salvaging. Return the edited attributes."""
        self._unsound, edited = changed_attributes(self._attributes)
        if self._unsound and not self._salvage:
            if any(self._attributes[name] is None for name in self._unsound):
                raise _damaged(self.path)
            raise CaptureError(
                f"{self.path} is damaged, or was edited: the checksum fails for "
                f"{', '.join(self._unsound)}. Copy it again from its source, or try `testbed "
                f"recover`. If you made the change, delete its attribute `{CHECKSUMS}`."
            )
        for name in self._unsound:
            if name == "format" and "committed" in self._file:
                self._attributes[name] = layout.FORMAT
            elif name == "kind":
                self._attributes[name] = "frames" if "waveform" in set(self._file) else "recording"
            elif "/" not in name:
                self._attributes[name] = self._attributes[name] or ""
                self.lost_parts += (name,)
        return edited

    def _read_record(self, name: str) -> Record | None:
        """Return a group's attributes and arrays, or None for a dataset that someone else added."""
        group, prefix = self._file[name], f"{name}/"
        if not isinstance(group, h5py.Group):
            return None
        if any(path.startswith(prefix) for path in self._unsound):
            raise ValueError(f"the text of {name} is damaged")
        attributes = {key: _plain(self._attributes[prefix + key]) for key in group.attrs}
        has_slots = "slot" in self._rows.dtype.names
        if name == "waveform" and has_slots != (attributes.get("name") == layout.NR):
            raise ValueError("the waveform's name contradicts the frames")
        return attributes | {key: np.asarray(group[key][()]) for key in group}

    def _check_format(self) -> None:
        if "format" not in self._attributes:
            list(self._file.attrs)  # It raises if they are damaged, and not just another tool's.
        label = str(self._attributes.get("format"))
        if label != layout.FORMAT:
            what = f"an {label}" if label.startswith("sdr-testbed ") else "another tool's HDF5 file"
            raise CaptureError(
                f"{self.path} is {what}, not a capture. "
                "Give a file from `testbed capture` or `testbed import`."
            )
        version = self._attributes["version"]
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
        groups: dict[str, Record] = {}
        for name in set(file) - set(layout.DATASETS):
            record = self._optional(name, partial(self._read_record, name), None)
            groups |= {} if record is None else {name: record}
        texts = {
            name: self._optional(name, partial(_read_json, file, name), None)
            for name in (*layout.JSON_DATASETS, *set(file) & set(layout.OPTIONAL_JSON_DATASETS))
        }
        header = Header(
            elements=elements if self._dwells is None else self._dwells.dtype["weights"].shape[0],
            frame_samples=frame_samples,
            groups=groups,
            **{name: _plain(self._attributes[name]) for name in layout.PLAIN_ATTRIBUTES},
            **{name: value for name, value in texts.items() if value is not None},
        )
        fits = header.kind == ("frames" if "waveform" in groups else "recording")
        if not fits and not (self._salvage and header.kind == "frames"):
            raise _damaged(self.path, self._salvage)
        summed = (0 if self._dwells is None else header.elements, elements)
        if (len(header.chain_of), header.channels) != summed and not self._salvage:
            raise _damaged(self.path)
        return header

    @property
    def has_truth(self) -> bool:
        """Whether the frames hold what only an emulator knows."""
        return self._truth is not None

    @property
    def has_true_angles(self) -> bool:
        """Whether the truth lists the rays, as only that of a flat scene on a line or grid does."""
        names = () if self._truth is None else self._truth.dtype.names
        if self.header.positions_m:
            return layout.GRID_PHASE_SHIFTS in names
        return bool(names) and layout.PATH_GAINS not in names

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Frame:
        index = range(self._count)[index]
        try:
            row, samples = self._rows[index], self._samples[index]
            truth = None if self._truth is None else self._truth[index]
            dwells = None if self._dwells is None else self._dwells[index]
            cut_off = not samples[:, :LEADING_ZEROS].any() and self._lies_past_the_end(index)
        except DAMAGE as error:
            raise self._damaged_frame(index) from error
        # Bytes past the end of a file read as zeros, and zeros pass the checksum.
        blank = any(
            part is not None and not part.tobytes().strip(b"\0") for part in (truth, dwells)
        )
        if cut_off or row["length"] <= 0 or blank:
            raise self._damaged_frame(index)
        return Frame(
            samples=samples[:, : row["length"]],
            dwells=dwells,
            truth=None if truth is None else {name: truth[name] for name in truth.dtype.names},
            **{name: row[name].item() for name in row.dtype.names if name != "length"},
        )

    def _lies_past_the_end(self, index: int) -> bool:
        offset = self._samples.id.get_chunk_info_by_coord((index, 0, 0)).byte_offset
        return bool(offset is None or offset >= self.path.stat().st_size)

    def __iter__(self) -> Iterator[Frame]:
        return (self[index] for index in range(self._count))

    def sound_frames(self) -> Iterator[tuple[int, Frame]]:
        """Yield the number and the frame of each one that is not damaged."""
        for index in range(self._count):
            try:
                frame = self[index]
            except DamagedFrameError:
                continue
            yield index, frame

    def _damaged_frame(self, index: int) -> DamagedFrameError:
        return DamagedFrameError(
            f"Frame {index} of {self.path} is damaged. `testbed recover` copies the others."
        )

    def read(self) -> Array:
        """Return all the frames end to end, in memory, as complex (channels, samples)."""
        nothing = np.empty((self.header.channels, 0), np.complex64)
        return np.hstack([nothing, *(frame.samples for frame in self)])

    def _sound_rows(self, name: str, start: int) -> Iterator[tuple[int, Any]]:
        """Yield the number and the row of each event or check. A damaged row costs only itself."""
        try:
            dataset = self._optional(name, lambda: self._file[name], ())
            if self._file.swmr_mode:
                dataset.refresh()
        except DAMAGE as error:
            raise _damaged(self.path) from error
        for index in range(start, len(dataset)):
            with suppress(*DAMAGE):
                row = dataset[index]
                if any(row.tobytes()):
                    yield index, row

    def _take(self, name: str) -> Iterator[Any]:
        """Yield the rows of that dataset that no earlier call has yielded."""
        for index, row in self._sound_rows(name, self._taken[name]):
            self._taken[name] = index + 1
            yield row

    def events(self, start: int = 0) -> list[Event]:
        """Return the faults during the capture, from number `start` on."""
        return [_event(row) for _, row in self._sound_rows("events", start)]

    def checks(self, start: int = 0) -> list[Record]:
        """Return the checks of the calibration reference, from number `start` on."""
        return [_check(row) for _, row in self._sound_rows("checks", start)]

    def take_events(self) -> list[Event]:
        """Return the events that no earlier call has returned, to follow a growing file."""
        return [_event(row) for row in self._take("events")]

    def take_checks(self) -> list[Record]:
        """Return the checks that no earlier call has returned, to follow a growing file."""
        return [_check(row) for row in self._take("checks")]

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()
