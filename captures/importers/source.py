"""Every importer returns a Source: samples to read a piece at a time, and their metadata."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from captures.errors import CaptureError
from captures.layout import Array

#: The list of segments is held in memory, so its length is limited.
MAX_SEGMENTS = 10**6
#: A message lists at most this many of a file's variables or recordings, to stay readable.
SHOWN_NAMES = 12
#: A Read takes a first sample and the one after the last, and returns complex64 (channels,
#: samples).
Read = Callable[[int, int], Array]
#: A Piece is a number of samples, and what reads them.
Piece = tuple[int, Read]


@dataclass(frozen=True)
class Options:
    """Options hold what the user has settled. Each field is the flag of the same name."""

    format: str | None = None
    channels: int | None = None
    variable: str | None = None
    element_axis: int | None = None
    force: bool = False
    layout: str | None = None
    skip_bytes: int = 0
    pick: tuple[int, ...] | None = None

    @property
    def variables(self) -> list[str]:
        """Return the names that --variable lists with commas."""
        return [name.strip() for name in (self.variable or "").split(",") if name.strip()]


@dataclass(frozen=True)
class Bearing:
    """A Bearing says where a calibration signal came from, in the axes of `Source.positions_m`.

    toward: a unit vector, or zeros for a source that is wired to every input.
    range_m: from the origin of those axes. None is the far field.
    """

    toward: tuple[float, ...] = (0.0, 0.0, 0.0)
    range_m: float | None = None


@dataclass(frozen=True)
class Segment:
    """A Segment is a stretch with no jump in time, from sample `start` to the next segment.

    clock: the recorder's own count at its first sample, if it tells.
    reference: it holds a calibration signal, from `bearing` if that is known.
    sample_rate_hz: only in formats where the rate can change.
    """

    start: int
    carrier_hz: float | None = None
    clock: int | None = None
    reference: bool = False
    bearing: Bearing | None = None
    sample_rate_hz: float | None = None


@dataclass(frozen=True)
class Source:
    """A Source is a recording's channels, which are read a piece at a time.

    channel_names: where each channel came from, for messages.
    length: the samples in each channel.
    read: read(start, stop) returns complex64 (channels, stop - start).
    notices: what the user should be told about how the files were read.
    positions_m: (elements, 3): along the line, toward broadside, and up.
    polarization: (elements,), 0 or 1, if the file states it beside the positions.
    first_element: the row of the whole array's positions that its first channel has.
    shared_clock: its segments' clocks count from the same instant as other files' do.
    paired_by_order: nothing but their order says that its columns or tracks are I and Q.
    """

    channel_names: tuple[str, ...]
    length: int
    read: Read
    notices: tuple[str, ...] = ()
    sample_rate_hz: float | None = None
    positions_m: Array | None = None
    segments: tuple[Segment, ...] = (Segment(0),)
    first_element: int = 0
    shared_clock: bool = False
    polarization: Array | None = None
    paired_by_order: bool = False

    def parts(self, span: range) -> list[tuple[range, Segment]]:
        """Cut the span where segments begin, and return each part with its segment."""
        stops = [segment.start for segment in self.segments[1:]] + [self.length]
        cut = (
            (range(max(segment.start, span.start), min(stop, span.stop)), segment)
            for segment, stop in zip(self.segments, stops, strict=True)
        )
        return [(part, segment) for part, segment in cut if len(part)]


def channel_names(origin: object, channels: int) -> tuple[str, ...]:
    """Return the name by which messages call each channel of `origin`."""
    if channels == 1:
        return (str(origin),)
    return tuple(f"{origin}, channel {n}" for n in range(channels))


def listed(names: Sequence[object]) -> str:
    """Return the first few names with commas between, and how many more there are."""
    more = f" and {len(names) - SHOWN_NAMES} more" if len(names) > SHOWN_NAMES else ""
    return ", ".join(map(str, names[:SHOWN_NAMES])) + more


def end_to_end(pieces: Sequence[Piece]) -> Piece:
    """Join the pieces, one after another in time."""
    starts = [0, *accumulate(length for length, _ in pieces)]

    def read(start: int, stop: int) -> Array:
        parts = []
        while start < stop:
            index = bisect_right(starts, start) - 1
            end = min(stop, starts[index + 1])
            parts.append(pieces[index][1](start - starts[index], end - starts[index]))
            start = end
        return np.concatenate(parts, axis=1)

    return starts[-1], read


def merged(segments: Sequence[Segment]) -> tuple[Segment, ...]:
    """Return the segments without those that only continue the one before."""

    def state(one: Segment) -> tuple[object, ...]:
        ahead = object() if one.clock is None else one.clock - one.start
        return ahead, one.carrier_hz, one.reference, one.bearing, one.sample_rate_hz

    return tuple(
        one for n, one in enumerate(segments) if not n or state(one) != state(segments[n - 1])
    )


def positive(value: Any) -> float | None:
    """Return a piece of metadata as a float if it is one positive, finite number, or else None."""
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def polarizations(values: Any, elements: int) -> Array | None:
    """Return a piece of metadata as (elements,) if it is 0 or 1 for each element, or else None."""
    kinds = np.ravel(values) if isinstance(values, list | np.ndarray) else np.empty(0)
    fits = (
        0 < kinds.size == elements and kinds.dtype.kind in "biuf" and np.isin(kinds, (0, 1)).all()
    )
    return kinds.astype(int) if fits else None


def numeric_key(name: object) -> list[str | int]:
    """Return a key that sorts rx2 before rx10: the name's text and its numbers, in turn."""
    parts = re.split(r"([0-9]+)", str(name).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def file_size(path: Path) -> int:
    """Return a file's size in bytes, and refuse a name that is not a file's."""
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise CaptureError(f"{path} {problem}. Check the name.")
    return path.stat().st_size
