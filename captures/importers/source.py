"""What every importer gives: samples to read a piece at a time, and what is known of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from captures.errors import CaptureError
from captures.layout import Array


@dataclass(frozen=True)
class Options:
    """What the user has settled. Each is the flag of the same name."""

    format: str | None = None
    channels: int | None = None
    variable: str | None = None
    element_axis: int | None = None
    force: bool = False


@dataclass(frozen=True)
class Segment:
    """A stretch with no jump in time, from `start` to the next segment.

    clock: the recorder's own count at its first sample, if it tells.
    reference: it holds a calibration signal, from `bearing_deg` if that is known.
    """

    start: int
    carrier_hz: float | None = None
    clock: int | None = None
    reference: bool = False
    bearing_deg: float | None = None


@dataclass(frozen=True)
class Source:
    """read(start, stop) gives complex64 (len(channel_names), stop - start).

    channel_names: where each channel came from, for messages.
    positions_m: (elements, 3): along the line, toward broadside, and up.
    """

    channel_names: tuple[str, ...]
    length: int
    read: Callable[[int, int], Array]
    notices: tuple[str, ...] = ()
    sample_rate_hz: float | None = None
    positions_m: Array | None = None
    segments: tuple[Segment, ...] = (Segment(0),)

    def parts(self, span: range) -> list[tuple[range, Segment]]:
        """The span, cut where the segments are."""
        stops = [segment.start for segment in self.segments[1:]] + [self.length]
        cut = (
            (range(max(segment.start, span.start), min(stop, span.stop)), segment)
            for segment, stop in zip(self.segments, stops, strict=True)
        )
        return [(part, segment) for part, segment in cut if len(part)]


def positive(value: Any) -> float | None:
    """A piece of metadata, if it is one usable number."""
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def file_size(path: Path) -> int:
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise CaptureError(f"{path} {problem}. Check the name.")
    return path.stat().st_size


def side_by_side(sources: Sequence[Source]) -> Source:
    """The sources' channels as one array, cut to the shortest."""
    first, shortest = sources[0], min(sources, key=lambda source: source.length)
    if len(sources) == 1:
        return first
    notices = [notice for source in sources for notice in source.notices]
    for source in sources:
        carriers = [{s.carrier_hz for s in each.segments} for each in (source, first)]
        if source.sample_rate_hz != first.sample_rate_hz or carriers[0] != carriers[1]:
            raise CaptureError(
                f"{first.channel_names[0]} and {source.channel_names[0]} differ in sample rate or "
                "frequency, so they are not one array. Check the files."
            )
        if [s.clock for s in source.segments] != [s.clock for s in first.segments]:
            notices.append(
                "The channels lost samples at different places, so they may not line up."
            )
    if any(source.length > shortest.length for source in sources):
        notices.append(
            f"The channels differ in length. All are cut to the {shortest.length} samples of the "
            f"shortest, {shortest.channel_names[0]}."
        )
    return replace(
        first,
        channel_names=tuple(name for source in sources for name in source.channel_names),
        length=shortest.length,
        read=lambda start, stop: np.concatenate([source.read(start, stop) for source in sources]),
        notices=tuple(dict.fromkeys(notices)),
    )
