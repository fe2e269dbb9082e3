"""This check finds a header of an unknown kind in front of raw samples."""

import re

import numpy as np

from captures.importers.binary import WIDEST_SAMPLE_BYTES, Extent
from captures.importers.checks.raw_types import (
    FEWEST_BYTES,
    OUTLIER_SHARE,
    fits,
    likely_types,
    plausible_floats,
)
from captures.importers.sample_types import SampleType, sample_type

#: A header is looked for in this many bytes, and what follows them is taken to be samples.
MAX_HEADER_BYTES = 2**16
#: Shorter printable runs turn up by chance at the start of samples.
FEWEST_TEXT_BYTES = 16
#: The first bytes of the samples may be printable too. So a text header ends at a newline among its
#: last 8 bytes, or else up to 3 bytes early, which is less than one float.
NEWLINE_REACH, PRINTABLE_SAMPLE_BYTES = 8, 3
#: Letters read as a float are huge. A value is a header's if it is 60 dB over the later samples,
#: and also beyond a 16-bit converter's counts.
HUGE_RATIO, HUGE_VALUE = 1e3, 1e5
#: A count read as a float is denormal, or nearly. A value is a header's if it is that small, and
#: also 120 dB under the later samples.
TINY_RATIO, TINY_VALUE = 1e6, 1e-36
#: A header shows such a value among its first this many. A later one is damage among the samples.
HEADER_START_VALUES = 64
_PRINTABLE = re.compile(rb"[\t\n\r -~]+")
#: A header's text has a word, and then a space or the sign that gives it a value.
_WORDS = re.compile(rb"[A-Za-z]{3}.*[\s=:]")


def _body(extent: Extent, shift: int) -> bytes:
    """Return bytes from well past any header, which start `shift` after a sample's boundary."""
    middle = extent.size // (2 * WIDEST_SAMPLE_BYTES) * WIDEST_SAMPLE_BYTES
    return extent.after(min(middle, MAX_HEADER_BYTES) + shift).probe()


def _alignment(extent: Extent, claimed: SampleType) -> tuple[SampleType, int] | None:
    """Return the samples' type and the header's length modulo one I or Q, if any type fits."""
    aligned, is_float = _body(extent, 0), claimed.component.kind == "f"
    if len(aligned) < FEWEST_BYTES:
        return None
    if is_float and fits(aligned, claimed):
        return claimed, 0
    # Floats that are out of step can pass for big-endian ones, so the file's size goes first.
    for name in ("cf32", "cf64"):
        kind = sample_type(name)
        shift = extent.size % kind.component.itemsize
        if plausible_floats(_body(extent, shift), kind, both_signs=True):
            return kind, shift
    shift = extent.size % 2
    if not is_float and fits(aligned, claimed):
        return claimed, 0
    if shift and "sc16" in likely_types(_body(extent, shift)):
        return sample_type("sc16"), shift
    return next(((sample_type(name), 0) for name in likely_types(aligned)), None)


def _text_end(head: bytes, body: bytes) -> int:
    """Return the length of the text that `head` starts with, or 0 if samples could explain it."""
    match = _PRINTABLE.match(head)
    text = match[0] if match else b""
    by_chance = max(map(len, _PRINTABLE.findall(body)), default=0)
    if len(text) < max(FEWEST_TEXT_BYTES, 2 * by_chance) or not _WORDS.search(text):
        return 0
    if b"\n" in text[-NEWLINE_REACH:]:
        return text.rfind(b"\n") + 1
    return len(text) - PRINTABLE_SAMPLE_BYTES


def _numbers_end(head: bytes, body: bytes, kind: SampleType) -> tuple[int, bool]:
    """Return where the last value ends that is too large or too small for a sample, or 0.

    Also return whether samples lie among those values, as they do before a second header.
    """
    width = kind.component.itemsize
    with np.errstate(all="ignore"):
        first, later = (
            np.abs(np.frombuffer(data, kind.component, len(data) // width).astype(float))
            for data in (head, body)
        )
    later = later[np.isfinite(later) & (later > 0)]
    large = np.isfinite(first) & (first > max(HUGE_RATIO * later.max(initial=0), HUGE_VALUE))
    lowest = np.quantile(later, OUTLIER_SHARE) if len(later) else 1  # A second header may be there.
    small = (first > 0) & (first < min(TINY_VALUE, lowest / TINY_RATIO))
    odd = np.flatnonzero(large | small)
    if not len(odd) or odd[0] >= HEADER_START_VALUES:
        return 0, False
    between = np.diff(np.cumsum(first != 0)[odd])
    return int(odd[-1] + 1) * width, bool((between > HEADER_START_VALUES).any())


def find_header(
    extent: Extent, claimed: SampleType, channels: int
) -> tuple[int | None, SampleType] | None:
    """Return a header's length in bytes if that is certain, and the type of the samples behind it.

    It is certain if the header is seen to end just where whole samples of all channels would start.
    The result is None if there is no sign of a header, or if no plausible samples follow it.
    """
    found = _alignment(extent, claimed)
    if found is None:
        return None
    (kind, shift), head = found, extent.read(0, min(MAX_HEADER_BYTES, extent.size // 2))
    body = _body(extent, shift)
    text_end = _text_end(head, body)
    numbers_end, is_split = (
        _numbers_end(head[shift:], body, kind) if kind.component.kind == "f" else (0, False)
    )
    end = max(text_end, shift + numbers_end if kind.component.kind == "f" else 0)
    if not end and not shift:
        return None
    # A header may be padded with zeros, and what follows it is a whole number of samples.
    printed = len(_PRINTABLE.findall(head)[0]) if end == text_end > 0 else 0
    start = printed if head[printed : printed + kind.size] == bytes(kind.size) and printed else end
    padded, step = len(head) - len(head[start:].lstrip(b"\0")), kind.size * channels
    length = padded - (padded - extent.size) % step
    if length < max(end, 1):
        length += step
    if not fits(extent.after(length).probe(), kind):
        return None
    # Text with no newline ends a little after `text_end`, and a sample may start with zero bytes.
    slack = PRINTABLE_SAMPLE_BYTES if end == text_end and head[end - 1 : end] != b"\n" else 0
    is_seen = bool(text_end or numbers_end) and not (is_split and end > text_end + kind.size)
    return length if is_seen and padded - kind.size < length <= padded + slack else None, kind


def header_advice(extent: Extent, claimed: SampleType, channels: int) -> str | None:
    """Return the sentences that say how to skip a header, if one is found."""
    found = find_header(extent, claimed, channels)
    if found is None:
        return None
    length, kind = found
    other_type = "" if kind == claimed else f" --format {kind.name}"
    if length is None:
        return (
            "The content does not show where the header ends, and a wrong length would mix up the "
            "channels. Find its length N in the recorder's manual, and give "
            f"--skip-bytes N{other_type}."
        )
    return (
        f"With --skip-bytes {extent.offset + length}{other_type} the samples are plausible. Check "
        "that length in the recorder's manual."
    )
