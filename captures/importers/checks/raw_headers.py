"""Finding a header of an unknown kind in front of raw samples."""

import re

import numpy as np

from captures.importers.binary import Extent
from captures.importers.checks.raw_types import FEWEST_BYTES, fits, likely_types, plausible_floats
from captures.importers.sample_types import SampleType, sample_type

MAX_HEADER_BYTES = 2**16
_PRINTABLE = re.compile(rb"[\t\n\r -~]+")


def _body(extent: Extent, shift: int) -> bytes:
    """Bytes from well past any header, which start `shift` after a multiple of 16."""
    return extent.after(min(extent.size // 32 * 16, MAX_HEADER_BYTES) + shift).probe()


def _alignment(extent: Extent, claimed: SampleType) -> tuple[SampleType, int] | None:
    """The samples' type, and the header's length modulo one I or Q."""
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
    match = _PRINTABLE.match(head)
    text = match[0] if match else b""
    by_chance = max(map(len, _PRINTABLE.findall(body)), default=0)
    if len(text) < max(16, 2 * by_chance) or not re.search(rb"[A-Za-z]{3}.*[\s=:]", text):
        return 0
    # The first bytes of the samples may be printable too.
    return text.rfind(b"\n") + 1 if b"\n" in text[-8:] else len(text) - 3


def _numbers_end(head: bytes, body: bytes, kind: SampleType) -> int:
    """Read as floats, a header's words are far too large, and its counts far too small."""
    width = kind.component.itemsize
    with np.errstate(all="ignore"):
        first, later = (
            np.abs(np.frombuffer(data, kind.component, len(data) // width).astype(float))
            for data in (head, body)
        )
    later = later[np.isfinite(later) & (later > 0)]
    large = np.isfinite(first) & (first > max(1e3 * later.max(initial=0), 1e5))
    small = (first > 0) & (first < min(1e-36, later.min(initial=1) / 1e6))
    odd = np.flatnonzero(large | small)
    return int(odd[-1] + 1) * width if len(odd) and odd[0] < 64 else 0


def find_header(
    extent: Extent, claimed: SampleType, channels: int
) -> tuple[int, SampleType] | None:
    """The likely length of a header, and the type that gives plausible samples behind it."""
    found = _alignment(extent, claimed)
    if found is None:
        return None
    (kind, shift), head = found, extent.read(0, min(MAX_HEADER_BYTES, extent.size // 2))
    body = _body(extent, shift)
    end = _text_end(head, body)
    if kind.component.kind == "f":
        end = max(end, shift + _numbers_end(head[shift:], body, kind))
    if not end and not shift:
        return None
    # A header may be padded with zeros, and what follows it is a whole number of samples.
    padded, step = len(head) - len(head[end:].lstrip(b"\0")), kind.size * channels
    length = padded - (padded - extent.size) % step
    length += step * (length < max(end, 1))
    return (length, kind) if fits(extent.after(length).probe(), kind) else None


def header_advice(extent: Extent, claimed: SampleType, channels: int) -> str | None:
    """A sentence with the flags that give plausible samples, if a header is found."""
    found = find_header(extent, claimed, channels)
    if found is None:
        return None
    skipped, kind = extent.offset + found[0], found[1]
    flags = f"--skip-bytes {skipped}" + f" --format {kind.name}" * (kind != claimed)
    return f"With {flags} the samples are plausible. Check that length in the recorder's manual."
