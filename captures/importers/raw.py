"""Headerless files from UHD and GNU Radio: one for each channel, or interleaved."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from captures.errors import CaptureError
from captures.importers.sample_types import SampleType, check_plausible
from captures.importers.source import Options, Source, file_size
from captures.layout import MAX_ELEMENTS, Array

PROBE_BYTES = 16384
PROBES = 4


@dataclass(frozen=True)
class Extent:
    """Some bytes of a file: all of it, or one member of an archive."""

    path: Path
    offset: int
    size: int

    def read(self, start: int, count: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.offset + start)
            return file.read(max(min(count, self.size - start), 0))


def interleaved(extent: Extent, kind: SampleType, channels: int, name: str) -> Source:
    if not 1 <= channels <= MAX_ELEMENTS:
        raise CaptureError(
            f"{name} is to have {channels} channels. The limit is 1 to {MAX_ELEMENTS}."
        )
    step = kind.size * channels
    length, left_over = divmod(extent.size, step)
    if length == 0:
        raise CaptureError(f"{name} holds no samples. Check the recording.")

    def read(start: int, stop: int) -> Array:
        components = np.frombuffer(extent.read(start * step, (stop - start) * step), kind.component)
        return kind.decode(components).reshape(stop - start, channels).T

    names = tuple(f"{name}, channel {n}" for n in range(channels)) if channels > 1 else (name,)
    notices = (f"{name} ends in part of a sample, which is left out.",) * bool(left_over)
    return Source(names, length, read, notices)


def open_raw(path: Path, options: Options) -> Source:
    extent = Extent(path, 0, file_size(path))
    kind = SampleType.named(options.format or path.suffix[1:])
    if kind is None and options.format:
        raise CaptureError(
            f"There is no sample format {options.format!r}. Give --format cf32, cf64, sc16, sc8 or "
            "cu8, with _be added for big-endian."
        )
    kind = kind or SampleType(np.dtype("<f4"))
    if not options.force:
        starts = range(0, extent.size, max(extent.size // PROBES // 16 * 16, PROBE_BYTES))
        check_plausible(b"".join(extent.read(at, PROBE_BYTES) for at in starts), kind, str(path))
    return interleaved(extent, kind, 1 if options.channels is None else options.channels, str(path))
