"""From a source of samples to a capture of kind "recording"."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from captures.errors import CaptureError
from captures.files import new_file
from captures.importers.source import Source
from captures.layout import Array, Frame, Header
from captures.writer import CaptureWriter

SEGMENT_VALUES = 2**16  # Elements times samples: chunks of half a megabyte.
MIN_SEGMENT_SAMPLES = 2048


def _check_finite(source: Source, samples: Array, start: int) -> None:
    if not np.isfinite(samples).all():
        channel, sample = np.argwhere(~np.isfinite(samples))[0]
        raise CaptureError(
            f"Sample {start + sample} of {source.channel_names[channel]} is NaN or infinite. "
            "Check --format, or leave that stretch out with --samples."
        )


def write_recording(
    source: Source, span: range, header: Header, out: Path, advance: Callable[[int], None]
) -> tuple[int, list[str]]:
    """Store `span` of the source; `out` appears only if all of it is sound.

    Returns the number of segments, and warnings.
    """
    size = min(len(span), max(SEGMENT_VALUES // header.elements, MIN_SEGMENT_SAMPLES))
    alive = np.zeros(header.elements, dtype=bool)
    with new_file(out) as draft, CaptureWriter(draft, replace(header, frame_samples=size)) as file:
        for start in span[::size]:
            samples = source.read(start, min(start + size, span.stop))
            _check_finite(source, samples, start)
            if not alive.all():
                alive |= samples.any(axis=1)
            file.append(Frame(samples, (start - span.start) / header.sample_rate_hz, start))
            advance(start - span.start + samples.shape[1])
        if not alive.any():
            raise CaptureError("Every sample is zero. Check that the radio was streaming.")
    silent = [source.channel_names[channel] for channel in np.flatnonzero(~alive)]
    return file.frames, [f"Every sample of {name} is zero." for name in silent]
