"""Headerless files from UHD and GNU Radio, one for each channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from captures.errors import CaptureError
from captures.importers.source import Source
from captures.layout import Array


@dataclass(frozen=True)
class SampleType:
    """I and Q alternate, each stored as `component`; a value is (stored - offset) / full_scale."""

    component: str
    full_scale: float = 1.0
    offset: float = 0.0

    @property
    def size(self) -> int:
        return 2 * np.dtype(self.component).itemsize

    def decode(self, components: Array) -> Array:
        with np.errstate(all="ignore"):  # The wrong type gives any bit pattern.
            values = (components.astype(np.float32) - self.offset) / self.full_scale
        return values.view(np.complex64)


SAMPLE_TYPES = {
    "cf32": SampleType("<f4"),
    "sc16": SampleType("<i2", 32768.0),
    "sc8": SampleType("i1", 128.0),
    "cu8": SampleType("u1", 127.5, 127.5),
}
ALIASES = {"fc32": "cf32", "complex64": "cf32", "ci16": "sc16", "cs16": "sc16", "cs8": "sc8"}


def sample_type(name: str) -> SampleType:
    key = ALIASES.get(name.lower(), name.lower())
    if key not in SAMPLE_TYPES:
        raise CaptureError(
            f"There is no sample format {name!r}. Give --format one of {', '.join(SAMPLE_TYPES)}."
        )
    return SAMPLE_TYPES[key]


def _numeric_key(path: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def in_element_order(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """Undo a shell's order (rx1, rx10, rx2). Any other order is the user's."""
    given, numeric = list(paths), sorted(paths, key=_numeric_key)
    # A shell sorts by byte, or in most locales with case and punctuation ignored.
    shell_orders = (
        sorted(given, key=str),
        sorted(given, key=lambda path: re.sub(r"[\W_]", "", str(path).casefold())),
    )
    one_pattern = len({tuple(_numeric_key(path)[::2]) for path in given}) == 1
    if given == numeric or given not in shell_orders or not one_pattern:
        return given, []
    names = ", ".join(path.name for path in numeric)
    return numeric, [f"The files came in a shell's order, and are taken in numeric order: {names}."]


def _file_size(path: Path) -> int:
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise CaptureError(f"{path} {problem}. Check the name.")
    return path.stat().st_size


def open_raw(paths: Sequence[Path], format_name: str) -> Source:
    kind = sample_type(format_name)
    files, notices = in_element_order(paths)
    sizes = [_file_size(path) for path in files]
    if len({path.resolve() for path in files}) < len(files):
        raise CaptureError("The same file is given twice. Give one file for each element.")
    shortest = files[sizes.index(min(sizes))]
    length = min(sizes) // kind.size
    if length == 0:
        raise CaptureError(f"{shortest} holds no samples. Check the recording.")
    if max(sizes) // kind.size > length:
        notices.append(
            f"The files differ in length. All are cut to the {length} samples of {shortest.name}."
        )
    elif any(size % kind.size for size in sizes):
        notices.append("A file ends in part of a sample, which is left out.")

    def read(start: int, stop: int) -> Array:
        count, offset = 2 * (stop - start), start * kind.size
        try:
            rows = [np.fromfile(path, kind.component, count, offset=offset) for path in files]
        except OSError as error:
            raise CaptureError(f"{error.filename} cannot be read: {error.strerror}.") from error
        return kind.decode(np.stack(rows))

    return Source(tuple(map(str, files)), length, read, tuple(notices))
