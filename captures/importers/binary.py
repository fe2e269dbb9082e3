"""This module reads samples from plain bytes, which most formats hold behind their headers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from captures.errors import CaptureError
from captures.importers.sample_types import SampleType
from captures.importers.source import Piece, Source, channel_names
from captures.layout import MAX_ELEMENTS, Array

#: A file is judged by this many stretches of this size, so that a large one takes no longer.
PROBES, PROBE_BYTES = 4, 16384
#: A sample of cf64 is the widest, and every other type's size divides it.
WIDEST_SAMPLE_BYTES = 16


@dataclass(frozen=True)
class Extent:
    """An Extent is a run of bytes in a file: all of it, one block, or one member of an archive."""

    path: Path
    offset: int
    size: int

    def read(self, start: int, count: int) -> bytes:
        """Return `count` bytes from `start` on, or fewer where the extent ends."""
        with self.path.open("rb") as file:
            file.seek(self.offset + start)
            return file.read(max(min(count, self.size - start), 0))

    def after(self, count: int) -> "Extent":
        """Return the extent without its first `count` bytes."""
        return Extent(self.path, self.offset + count, max(self.size - count, 0))

    def probe(self) -> bytes:
        """Return a few stretches from all over the extent, each of whole samples of any type."""
        step = self.size // PROBES // WIDEST_SAMPLE_BYTES * WIDEST_SAMPLE_BYTES
        starts = range(0, self.size, max(step, PROBE_BYTES))
        data = b"".join(self.read(start, PROBE_BYTES) for start in starts)
        return data[: len(data) - len(data) % WIDEST_SAMPLE_BYTES]


def check_channels(channels: int, name: object) -> None:
    """Refuse a number of channels that a capture cannot hold."""
    if not 1 <= channels <= MAX_ELEMENTS:
        raise CaptureError(
            f"{name} is to have {channels} channels. The limit is 1 to {MAX_ELEMENTS}."
        )


def interleaved(extent: Extent, kind: SampleType, channels: int) -> Piece:
    """Return the samples of bytes that hold one sample of every channel, and then the next."""
    step = kind.size * channels

    def read(start: int, stop: int) -> Array:
        components = np.frombuffer(extent.read(start * step, (stop - start) * step), kind.component)
        return kind.decode(components).reshape(stop - start, channels).T

    return extent.size // step, read


def sequential(extent: Extent, kind: SampleType, channels: int) -> Piece:
    """Return the samples of bytes that hold all of one channel, and then the next."""
    length = extent.size // (kind.size * channels)

    def read(start: int, stop: int) -> Array:
        data = b"".join(
            extent.read((channel * length + start) * kind.size, (stop - start) * kind.size)
            for channel in range(channels)
        )
        return kind.decode(np.frombuffer(data, kind.component)).reshape(channels, stop - start)

    return length, read


def as_source(
    extent: Extent, kind: SampleType, channels: int, name: str, *, in_sequence: bool = False
) -> Source:
    """Return the bytes as a source. Its channels are interleaved, unless `in_sequence`."""
    check_channels(channels, name)
    length, read = (sequential if in_sequence else interleaved)(extent, kind, channels)
    if length == 0:
        raise CaptureError(f"{name} holds no samples. Check the recording.")
    left_over = extent.size % (kind.size * channels)
    notices = (f"{name} ends in part of a sample, which is left out.",) if left_over else ()
    return Source(channel_names(name, channels), length, read, notices)
