"""This importer reads KrakenSDR's .iqf, in which each frame is a header and whole channels.

The frames are those of the Heimdall firmware.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from captures.errors import CaptureError
from captures.importers.binary import Extent, sequential
from captures.importers.raw import unreadable_header
from captures.importers.sample_types import sample_type
from captures.importers.source import (
    Bearing,
    Options,
    Segment,
    Source,
    channel_names,
    end_to_end,
    file_size,
    merged,
    positive,
)

SYNC = struct.pack("<I", 0x2BF7B95A)
HEADER_BYTES = 1024
#: Every header is read at the start, so their number is limited.
MAX_FRAMES = 10**5
#: The header has room for this many channels' gains.
MAX_CHANNELS = 32
#: Heimdall's own recorder saves its whole receive buffer, which ends in 2**18 zeros.
MAX_PADDING_BYTES = 2**20
DATA, CALIBRATION = 0, 3
_TYPES = {8: "cu8", 16: "sc16", 32: "cf32"}
# A C struct: each 64-bit field starts at a multiple of 8. Unused fields are skipped.
_HEADER = struct.Struct("<4xI20xI8xQ8xQI16xI12xII128sII4xI")


@dataclass(frozen=True)
class _Frame:
    """A _Frame is where one frame's samples lie, and then the fields of `_HEADER` in order."""

    payload: Extent
    kind: int
    channels: int
    carrier_hz: int
    sample_rate_hz: int
    length: int
    index: int
    bits: int
    overdriven: int
    gains: bytes
    delays_aligned: int
    phases_aligned: int
    noise_source: int

    @property
    def is_calibration(self) -> bool:
        return self.kind == CALIBRATION or bool(self.noise_source)

    @property
    def is_aligned(self) -> bool:
        return bool(self.delays_aligned and self.phases_aligned)


def _frames(path: Path, options: Options, notices: list[str]) -> Iterator[_Frame]:
    """Yield a file's frames up to the first damaged one, and add what is amiss to `notices`."""
    file, at = Extent(path, 0, file_size(path)), 0
    while at < file.size:
        head = file.read(at, HEADER_BYTES)
        if head.startswith(b"\0"):
            padded = file.read(at, MAX_PADDING_BYTES)
            at += len(padded) - len(padded.lstrip(b"\0"))
            if at == file.size:
                return
            head = file.read(at, HEADER_BYTES)
        if len(head) < HEADER_BYTES or not head.startswith(SYNC):
            break
        fields = _HEADER.unpack_from(head)
        kind, channels, _carrier_hz, _rate_hz, length, _index, bits = fields[:7]
        size = channels * length * 2 * bits // 8
        if (size and bits not in _TYPES) or channels > MAX_CHANNELS or (kind == DATA and not size):
            if at == 0:
                raise unreadable_header(path, "KrakenSDR's 1024-byte", options)
            break
        if at + HEADER_BYTES + size > file.size:
            break
        yield _Frame(Extent(path, at + HEADER_BYTES, size), *fields)
        at += HEADER_BYTES + size
    if at < file.size:
        notices.append(f"{path} is cut short or damaged from byte {at} on, which is left out.")


def _usable(frames: Sequence[_Frame], notices: list[str]) -> list[_Frame]:
    """Return the data and calibration frames: of each kind the aligned ones, if any are."""
    filled = [f for f in frames if f.kind in (DATA, CALIBRATION) and f.payload.size]
    aligned_kinds = {frame.is_calibration for frame in filled if frame.is_aligned}
    kept = [f for f in filled if f.is_aligned or f.is_calibration not in aligned_kinds]
    data = [frame for frame in kept if not frame.is_calibration]
    findings = {
        "dummy, ramp or trigger frames are left out.": len(frames) - len(filled),
        "frames are left out, because the receiver had not aligned its channels.": (
            len(filled) - len(kept)
        ),
        "frames were recorded before the receiver had aligned its channels (their sync flags are "
        "clear), so angles and calibrations from them may be wrong. Record once it is in sync.": (
            sum(not frame.is_aligned for frame in kept)
        ),
        "data frames overdrove the ADC. Lower the gain.": sum(bool(f.overdriven) for f in data),
        "data frames have other gains than the first, which moves the channels' phases.": sum(
            frame.gains != data[0].gains for frame in data
        ),
        "calibration frames are not decimated as the data are. Their gains and phases hold, but "
        "their delays are in samples of the faster rate.": sum(
            f.is_calibration and f.sample_rate_hz != data[0].sample_rate_hz for f in kept if data
        ),
    }
    notices += [f"{count} of the {text}" for text, count in findings.items() if count]
    return kept


def _segments(frames: Sequence[_Frame], rate_hz: int) -> Iterator[Segment]:
    """Yield a segment for each frame. A frame number that is missing is a gap of one frame."""
    start, lost, only_calibration = 0, 0, all(frame.is_calibration for frame in frames)
    for before, frame in zip([None, *frames], frames, strict=False):
        step = 1 if before is None else frame.index - before.index
        lost += max(step - 1, 0) * frame.length
        own_rate = only_calibration or not frame.is_calibration
        yield Segment(
            start,
            positive(frame.carrier_hz),
            clock=start + lost if step > 0 else None,
            reference=frame.is_calibration,
            bearing=Bearing() if frame.is_calibration else None,
            sample_rate_hz=positive(frame.sample_rate_hz if own_rate else rate_hz),
        )
        start += frame.length


def open_kraken(paths: Sequence[Path], options: Options) -> Source:
    """Open files that follow one another in time, since Heimdall saves one for each frame."""
    notices: list[str] = []
    found = (frame for path in paths for frame in _frames(path, options, notices))
    frames = list(islice(found, MAX_FRAMES + 1))
    if len(frames) > MAX_FRAMES:
        raise CaptureError(f"There are over {MAX_FRAMES} frames, which is the limit. Give fewer.")
    frames = _usable(frames, notices)
    if not frames:
        raise CaptureError(
            f"{paths[0]} has KrakenSDR's header, but no whole data or calibration frame follows. "
            "Check the recording."
        )
    first = next((frame for frame in frames if not frame.is_calibration), frames[0])
    if any(frame.channels != first.channels for frame in frames):
        raise CaptureError("The frames differ in their number of channels. Give one recording.")
    length, read = end_to_end(
        [sequential(f.payload, sample_type(_TYPES[f.bits]), f.channels) for f in frames]
    )
    return Source(
        channel_names(paths[0], first.channels),
        length,
        read,
        tuple(notices),
        positive(first.sample_rate_hz),
        segments=merged(list(_segments(frames, first.sample_rate_hz))),
    )
