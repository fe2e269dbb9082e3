"""This importer reads what GNU Radio's File Meta Sink writes.

There is a header before each block, or all headers are in a .hdr file. A header is two serialized
PMT dictionaries: 149 bytes of fixed keys, and then any stream tags.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

from captures.errors import CaptureError
from captures.importers.binary import Extent, check_channels, interleaved
from captures.importers.raw import unreadable_header
from captures.importers.sample_types import SampleType, sample_type
from captures.importers.source import (
    Options,
    Segment,
    Source,
    channel_names,
    end_to_end,
    file_size,
    merged,
    positive,
)
from captures.layout import MAX_ELEMENTS

HEADERS = ".hdr"
FIXED_BYTES = 149
#: A header that claims to be longer than this is damaged, since tags take a few bytes each.
MAX_HEADER_BYTES = 2**20
#: Every header is read at the start, so their number is limited.
MAX_BLOCKS = 10**5
_TYPES = {0: "sc8", 1: "sc16", 2: "sc32", 3: "sc32", 5: "cf32", 6: "cf64"}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_TRUE, _FALSE, _TUPLE = 0x00, 0x01, 0x0C
#: A time stamp is a tuple of whole seconds and their fraction, each behind its type's byte.
_TIME_STAMP = struct.Struct(">6xQxd")


def is_header(head: bytes) -> bool:
    """Return whether the bytes start with one of the sink's headers.

    Older releases tag a dictionary as a pair (7), and newer ones as a dictionary (9).
    """
    return bool(re.match(rb"[\x07\x09]\x07\x02\x00", head)) and b"strt" in head[:FIXED_BYTES]


def detached_headers(path: Path) -> Path | None:
    """Return the .hdr file beside a file of samples, if there is one."""
    beside = path.with_name(path.name + HEADERS)
    found = beside.is_file() and is_header(Extent(beside, 0, FIXED_BYTES).read(0, FIXED_BYTES))
    return beside if found else None


def _value(header: bytes, key: str) -> Any:
    """Return the flag, the number or the time stamp that is paired with a key, or else None."""
    rest = header.partition(b"\x07\x02" + struct.pack(">H", len(key)) + key.encode())[2]
    if len(rest) >= _TIME_STAMP.size and rest[0] == _TUPLE:
        seconds, part = _TIME_STAMP.unpack_from(rest)
        return seconds + Fraction(part)
    if len(rest) >= 2 and rest[0] in _NUMBERS:
        return struct.unpack_from(_NUMBERS[rest[0]], rest, 1)[0]
    return rest[0] == _TRUE if rest and rest[0] in (_TRUE, _FALSE) else None


@dataclass(frozen=True)
class _Block:
    """A _Block is the samples behind one header, and what that header says of them."""

    data: Extent
    #: The type's number, whether it is complex, and the bytes in an item.
    form: tuple[Any, ...]
    sample_rate_hz: float | None
    carrier_hz: float | None
    time_s: Fraction


def _blocks(data: Extent, headers: Extent, notices: list[str]) -> Iterator[_Block]:
    """Yield the blocks up to the first damaged header, and add what is amiss to `notices`."""
    inline, at, data_at = data == headers, 0, 0
    while at < headers.size:
        fixed = headers.read(at, FIXED_BYTES)
        length, size = _value(fixed, "strt"), _value(fixed, "bytes")
        counts = isinstance(length, int) and isinstance(size, int) and size >= 0
        longest = min(MAX_HEADER_BYTES, headers.size - at)
        if not (is_header(fixed) and counts and FIXED_BYTES <= length <= longest):
            notices.append(
                f"{headers.path} is cut short or damaged from byte {at} on, which is left out."
            )
            break
        tags, at = headers.read(at + FIXED_BYTES, length - FIXED_BYTES), at + length
        data_at = at if inline else data_at
        left = max(data.size - data_at, 0)
        # The size is written when the block ends, so a killed flowgraph leaves 0.
        if size > left or (left and not size and not is_header(headers.read(at, FIXED_BYTES))):
            size = left
            notices.append(f"{data.path} was not closed, or is cut short. What it holds is taken.")
        yield _Block(
            Extent(data.path, data_at, size),
            tuple(_value(fixed, key) for key in ("type", "cplx", "size")),
            positive(_value(fixed, "rx_rate")),
            positive(_value(tags, "rx_freq")),
            Fraction(_value(fixed, "rx_time") or 0),
        )
        data_at += size
        if inline:
            at += size
    if not inline and data_at < data.size:
        notices.append(
            f"{headers.path} describes only the first {data_at} of the {data.size} bytes of "
            f"{data.path}. The rest is left out. To read it all as raw, move the headers away."
        )


def _sample_type(path: Path, block: _Block, options: Options) -> SampleType:
    code, is_complex, item_bytes = block.form
    if code not in _TYPES or not isinstance(item_bytes, int) or item_bytes < 1:
        raise unreadable_header(path, "GNU Radio's", options)
    kind = sample_type(_TYPES[code])
    if not is_complex and not (options.format and sample_type(options.format) == kind):
        raise CaptureError(
            f"The GNU Radio header of {path} says that it holds real values, not complex samples. "
            f"Record a complex stream or, if these are I and Q in turn, give --format {kind.name}."
        )
    return kind


def open_meta(path: Path, options: Options) -> Source:
    """Open a file of samples, whose headers are inline or beside it."""
    headers, notices = detached_headers(path) or path, list[str]()
    found = _blocks(
        Extent(path, 0, file_size(path)), Extent(headers, 0, file_size(headers)), notices
    )
    blocks = list(islice(found, MAX_BLOCKS + 1))
    if len(blocks) > MAX_BLOCKS:
        raise CaptureError(
            f"{path} has over {MAX_BLOCKS} headers, which is the limit. Record with a larger "
            "maximum segment size, or with fewer tags."
        )
    if not blocks or any(block.form != blocks[0].form for block in blocks):
        raise unreadable_header(path, "GNU Radio's", options)
    kind, item_bytes = _sample_type(path, blocks[0], options), blocks[0].form[2]
    vector = max(item_bytes // kind.size, 1)
    channels = options.channels or (vector if vector <= MAX_ELEMENTS else 1)
    check_channels(channels, path)
    if channels > 1 and not options.channels:
        notices.append(
            f"{path} holds vectors of {vector} values, which are taken as {vector} channels. If "
            "they are samples of one channel, give --channels 1."
        )
    step, segments, clock = kind.size * channels, list[Segment](), 0
    if any(block.data.size % step for block in blocks[:-1]):
        raise CaptureError(
            f"The blocks of {path} are not whole samples of {channels} channels. Check --channels, "
            f"and record with a maximum segment size that is a multiple of {channels}."
        )
    if blocks[-1].data.size % step:
        notices.append(f"{path} ends in part of a sample, which is left out.")
    blocks = [block for block in blocks if block.data.size >= step]
    if not blocks:
        raise CaptureError(f"{path} has GNU Radio's header, but no samples. Check the recording.")
    pieces, start = [interleaved(block.data, kind, channels) for block in blocks], 0
    for block, (length, _) in zip(blocks, pieces, strict=True):
        # The sink counts time in items. It does not advance it at a tag, so a stamp may be early.
        items = block.time_s * Fraction(block.sample_rate_hz or 0)
        stamped = round(items * item_bytes / step)
        rounding = 1 if segments else 0  # A stamp that is one sample late is no gap.
        clock = stamped if stamped > clock + rounding else clock
        rate = block.sample_rate_hz
        segments.append(Segment(start, block.carrier_hz, clock, sample_rate_hz=rate))
        start, clock = start + length, clock + length
    return Source(
        channel_names(path, channels),
        *end_to_end(pieces),
        notices=tuple(notices),
        sample_rate_hz=blocks[0].sample_rate_hz,
        segments=merged(segments),
        shared_clock=True,
    )
