"""This module stores a source of samples as a capture of kind "recording"."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from captures.errors import CaptureError
from captures.files import new_file
from captures.importers.source import Source
from captures.layout import Frame, Header
from captures.writer import CaptureWriter

#: A stored frame holds this many elements times samples, which is a chunk of half a megabyte.
SEGMENT_VALUES = 2**16
#: A large array gets larger chunks instead, so that a frame is still a useful stretch of time.
MIN_SEGMENT_SAMPLES = 2048


def write_recording(
    source: Source, span: range, header: Header, out: Path, advance: Callable[[int], None]
) -> tuple[int, list[str]]:
    """Store `span` of the source in `out`, and return the number of frames and any warnings.

    The file appears only if all of the span is sound. No frame straddles a jump in time.

    advance: is told how many samples have been stored.
    """
    parts = source.parts(span)
    usual = max(SEGMENT_VALUES // header.elements, MIN_SEGMENT_SAMPLES)
    size = min(max(len(part) for part, _ in parts), usual)
    alive, skipped = np.zeros(header.elements, dtype=bool), None
    with new_file(out) as draft, CaptureWriter(draft, replace(header, frame_samples=size)) as file:
        for part, segment in parts:
            ahead = (skipped or 0) if segment.clock is None else segment.clock - segment.start
            if skipped is None:
                first_tick = part.start + ahead
            elif ahead != skipped:
                file.log((part.start + ahead - first_tick) / header.sample_rate_hz, "gap")
            skipped = ahead
            for start in part[::size]:
                samples = source.read(start, min(start + size, part.stop))
                if not alive.all():
                    alive |= samples.any(axis=1)
                time_s = (start + ahead - first_tick) / header.sample_rate_hz
                file.append(Frame(samples, time_s, start + ahead, reference=segment.reference))
                advance(start - span.start + samples.shape[1])
        if not alive.any():
            raise CaptureError("Every sample is zero. Check that the radio was streaming.")
    silent = [source.channel_names[channel] for channel in np.flatnonzero(~alive)]
    return file.frames, [f"Every sample of {name} is zero." for name in silent]
