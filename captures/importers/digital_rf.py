"""This importer reads Digital RF, which has a folder of HDF5 files for each channel.

The files number their samples from 1970.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from captures.errors import CaptureError
from captures.importers.binary import check_channels
from captures.importers.channels import side_by_side
from captures.importers.sample_types import to_complex64
from captures.importers.source import (
    MAX_SEGMENTS,
    Options,
    Segment,
    Source,
    channel_names,
    end_to_end,
    merged,
    numeric_key,
    positive,
)
from captures.layout import Array

#: Every file is opened at the start, so their number is limited.
MAX_FILES = 10**5
#: Gaps are looked for in this many values at a time, which bounds the memory.
SCAN_VALUES = 2**20
#: Among clipped samples, a shorter run of the most negative integer is clipping too.
SHORTEST_GAP_AMONG_CLIPPING = 64
_PROPERTIES = ("drf_properties.h5", "metadata.h5")


def _properties(folder: Path) -> Path | None:
    """Return the folder's file of properties, or None if the folder is not a channel."""
    found = next((folder / name for name in _PROPERTIES if (folder / name).is_file()), None)
    return found if found and any(folder.glob("*/rf@*.h5")) else None


def channel_folders(folder: Path) -> list[Path]:
    """Return the folder if it is a channel, or else the channels in it."""
    if _properties(folder):
        return [folder]
    return sorted((f for f in folder.iterdir() if f.is_dir() and _properties(f)), key=numeric_key)


def _runs(mask: Array) -> Array:
    """Return (runs, 2): where each run of true values starts and stops."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _written(block: Array) -> Array:
    """Return the runs of rows that hold samples, as `_runs` does.

    A continuous channel fills its gaps with NaN, or with the most negative integer.
    """
    if block.dtype.names is None:
        return _runs(~np.asarray(np.isnan(block).all(axis=1)))
    lowest = np.hstack([block[n] == np.iinfo(block[n].dtype).min for n in block.dtype.names])
    filled = np.asarray(lowest.all(axis=1))
    if lowest[~filled].any():
        for start, stop in _runs(filled):
            filled[start:stop] = stop - start >= SHORTEST_GAP_AMONG_CLIPPING
    return _runs(~filled)


def _stretches(file: Any, continuous: bool) -> Iterator[tuple[int, int, int]]:
    """Yield each unbroken run's first row, number of rows, and first sample's number."""
    data, index = file["rf_data"], file["rf_data_index"][:MAX_SEGMENTS].tolist()
    stops, size = [row for _, row in index[1:]] + [len(data)], SCAN_VALUES // data.shape[1]
    for (clock, first), stop in zip(index, stops, strict=True):
        if not continuous:
            yield first, stop - first, clock
            continue
        for at in range(first, stop, size):
            for start, end in _written(data[at : min(at + size, stop)]).tolist():
                yield at + start, end - start, clock + at + start - first


def _read(path: Path, first: int, start: int, stop: int) -> Array:
    with h5py.File(path, "r") as file:
        return to_complex64(file["rf_data"][first + start : first + stop]).T


def _carriers_hz(folder: Path) -> set[float | None]:
    """Return the centre frequencies, as the recorder thor.py and the GNU Radio sink note them."""
    found: set[float | None] = set()
    for path in islice(folder.glob("metadata/*/*@*.h5"), MAX_FILES):
        with h5py.File(path, "r") as file:
            for entry in file.values():
                if "center_frequencies" in entry:
                    found.update(map(positive, np.ravel(entry["center_frequencies"][()])))
    return found - {None}


def _channel(folder: Path) -> Source:
    """Return one channel's folder as a source, with a segment after each gap."""
    with h5py.File(_properties(folder), "r") as file:
        known = {name: np.asarray(value).item() for name, value in file.attrs.items()}
    if not known["is_complex"]:
        raise CaptureError(f"{folder} is Digital RF with real values. Only I and Q can be used.")
    check_channels(known["num_subchannels"], folder)
    paths = list(islice(folder.glob("*/rf@*.h5"), MAX_FILES + 1))
    if len(paths) > MAX_FILES:
        raise CaptureError(f"{folder} has over {MAX_FILES} files, which is the limit. Split it.")
    carriers, pieces, segments, start = _carriers_hz(folder), [], [], 0
    carrier = next(iter(carriers)) if len(carriers) == 1 else None
    for path in sorted(paths, key=lambda path: numeric_key(path.name)):
        with h5py.File(path, "r") as file:
            for first, length, clock in _stretches(file, bool(known.get("is_continuous"))):
                pieces.append((length, partial(_read, path, first)))
                segments.append(Segment(start, carrier, clock))
                start += length
        if len(pieces) > MAX_SEGMENTS:
            raise CaptureError(f"{folder} has over {MAX_SEGMENTS} gaps, the limit. Split it.")
    if not start:
        raise CaptureError(f"{folder} is Digital RF with no samples. Check the recording.")
    rate = known.get("sample_rate_numerator", known.get("samples_per_second", 0))
    retuned = f"{folder} holds several frequencies. Take only one of them, with --samples."
    notices = [retuned] if len(carriers) > 1 else []
    if unfinished := next(folder.glob("*/tmp.rf@*.h5"), None):
        notices.append(f"{unfinished} was never finished by the recorder, and is left out.")
    return Source(
        channel_names(folder, known["num_subchannels"]),
        *end_to_end(pieces),
        notices=tuple(notices),
        sample_rate_hz=positive(rate / (known.get("sample_rate_denominator") or 1)),
        segments=merged(segments),
        shared_clock=True,
    )


def open_digital_rf(folder: Path, options: Options) -> Source:
    """Open all the channels, or those that --variable names, at the times that all of them hold."""
    folders = {channel.name: channel for channel in channel_folders(folder)}
    wanted = options.variables or list(folders)
    if not set(wanted) <= set(folders):
        raise CaptureError(
            f"{folder} has no channel {min(set(wanted) - set(folders))!r}. Choose with "
            f"--variable, from: {', '.join(folders)}."
        )
    check_channels(len(wanted), folder)
    return side_by_side([_channel(folders[name]) for name in wanted])
