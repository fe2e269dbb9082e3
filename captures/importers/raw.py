"""This importer reads bare samples, as UHD and GNU Radio write them.

There is one file for each channel, or one for all.
"""

from dataclasses import replace
from pathlib import Path

from captures.errors import CaptureError
from captures.importers.binary import Extent, as_source, check_channels
from captures.importers.checks.raw_headers import header_advice
from captures.importers.checks.raw_layout import judge_layout
from captures.importers.checks.raw_types import fits, likely_types
from captures.importers.sample_types import SampleType, sample_type
from captures.importers.source import Options, Source, file_size

LAYOUTS = {
    "interleaved": "interleaved, sample by sample",
    "sequential": "whole and end to end",
}


def _check_type(extent: Extent, kind: SampleType, channels: int) -> None:
    """Refuse bytes that start with a header, or that are not samples of this type."""
    advice, data = header_advice(extent, kind, channels), extent.probe()
    if advice:
        raise CaptureError(
            f"{extent.path} has a header before its samples. {advice} "
            "If there is no header, add --force."
        )
    if fits(data, kind):
        return
    likely = likely_types(data)
    cause = "implausible values"
    if kind.component.kind == "u" and kind.name.replace("cu", "sc") in likely:
        cause += ", as signed counts do when they are read as unsigned"
    guess = (
        f"--format {' or '.join(likely)} looks likely"
        if likely
        else "so does every other sample type. Check which format the recorder writes"
    )
    raise CaptureError(
        f"Read as {kind.name}, {extent.path} gives {cause}: {guess}. "
        f"If it really is {kind.name}, add --force."
    )


def _assumed(path: Path, channels: int, doubt: bool = False) -> str:
    """Return the notice for a layout that neither the user nor the samples have settled."""
    hint = ", but its samples would also suit whole channels end to end" if doubt else ""
    return (
        f"{path} is assumed to hold {channels} interleaved channels{hint}. Give --layout "
        "interleaved or sequential to settle it."
    )


def _check_layout(extent: Extent, kind: SampleType, channels: int, given: str | None) -> list[str]:
    """Refuse a layout that the samples contradict, and return a warning if they leave a doubt."""
    if given == "sequential" and extent.size % (kind.size * channels):
        raise CaptureError(
            f"{extent.path} does not divide into {channels} equal channels of {kind.name}, which "
            "--layout sequential needs. Check the number of channels, and that the file is whole."
        )
    verdict, used = judge_layout(extent, kind, channels), given or "interleaved"
    if verdict.layout not in (None, used):
        raise CaptureError(
            f"The samples of {extent.path} show that its channels are "
            f"{LAYOUTS[str(verdict.layout)]}. Give --layout {verdict.layout}. "
            f"If they really are {used}, add --force."
        )
    if given is not None or verdict.layout or channels == 1:
        return []
    return [_assumed(extent.path, channels, verdict.doubt)]


def open_raw(path: Path, options: Options) -> Source:
    """Open a raw file. Its type is that of --format, or else of its name's ending, or else cf32."""
    whole = Extent(path, 0, file_size(path))
    if options.skip_bytes and not 0 < options.skip_bytes < whole.size:
        raise CaptureError(
            f"--skip-bytes is {options.skip_bytes}, and {path} has {whole.size} bytes. "
            "Give the length of its header."
        )
    extent = whole.after(options.skip_bytes)
    named = sample_type(options.format) if options.format else SampleType.named(path.suffix[1:])
    kind = named or sample_type("cf32")
    channels = 1 if options.channels is None else options.channels
    check_channels(channels, path)
    source = as_source(
        extent, kind, channels, str(path), in_sequence=options.layout == "sequential"
    )
    if options.force:
        doubts = [_assumed(path, channels)] if channels > 1 and not options.layout else []
    else:
        _check_type(extent, kind, channels)
        doubts = _check_layout(extent, kind, channels, options.layout)
    if options.skip_bytes and channels > 1 and extent.size % (kind.size * channels):
        doubts.append(
            f"What follows --skip-bytes {options.skip_bytes} is not whole samples of {channels} "
            "channels. If that length is wrong, or a second header follows, they are mixed up."
        )
    return replace(source, notices=(*source.notices, *doubts))


def unreadable_header(path: Path, whose: str, options: Options) -> CaptureError:
    """Return the error for a file whose format is known, but whose header makes no sense."""
    extent, channels = Extent(path, 0, file_size(path)), max(options.channels or 1, 1)
    advice = header_advice(extent, sample_type(options.format or "cf32"), channels)
    return CaptureError(
        f"{path} starts with {whose} header, which is damaged or describes no samples. "
        + (advice or "Copy or record it again.")
    )
