"""This module describes how I and Q are stored, and turns them into complex numbers."""

import re
from dataclasses import dataclass

import numpy as np

from captures.errors import CaptureError
from captures.layout import Array

#: No converter is wider, so wider integers have no full scale and are not scaled.
WIDEST_CONVERTER_BITS = 32
_ALIASES = {
    "fc": "cf",
    "sc": "ci",
    "cs": "ci",
    "uc": "cu",
    "complex64": "cf32",
    "complex128": "cf64",
}
_NAME = re.compile(r"c(f32|f64|[iu]8|[iu]16|[iu]32)(?:[_-]?(le|be))?")


@dataclass(frozen=True)
class SampleType:
    """A SampleType is a way to store samples, in which I and Q alternate, each a `component`."""

    component: np.dtype[np.generic]

    @classmethod
    def named(cls, name: str) -> "SampleType | None":
        """Return the type with UHD's, GNU Radio's or SigMF's name, such as sc16, or else None."""
        word = name.strip().lower()
        for alias, meaning in _ALIASES.items():
            word = meaning + word.removeprefix(alias) if word.startswith(alias) else word
        match = _NAME.fullmatch(word)
        if match is None:
            return None
        order = ">" if match[2] == "be" else "<"
        return cls(np.dtype(f"{order}{match[1][0]}{int(match[1][1:]) // 8}"))

    @property
    def name(self) -> str:
        """Return the name that --format takes."""
        prefix = {"f": "cf", "i": "sc", "u": "cu"}[self.component.kind]
        suffix = "_be" if self.is_big_endian else ""
        return f"{prefix}{self.bits}{suffix}"

    @property
    def is_big_endian(self) -> bool:
        return self.component.byteorder == ">"

    @property
    def bits(self) -> int:
        """Return the width of one I or Q."""
        return 8 * self.component.itemsize

    @property
    def size(self) -> int:
        """Return the bytes in one sample, I and Q together."""
        return 2 * self.component.itemsize

    def scale(self, components: Array) -> Array:
        """Return the components as float32, with integers scaled so that 1 is full scale.

        With h = 2^(bits - 1), a signed x gives x / h, and an unsigned one x / (h - 1/2) - 1.
        """
        with np.errstate(all="ignore"):  # The wrong type gives any bit pattern.
            values = components.astype(np.float32, order="C", copy=False)
        if self.bits > WIDEST_CONVERTER_BITS:
            return values
        half = 2.0 ** (self.bits - 1)
        if self.component.kind == "u":
            middle = np.float32(half - 0.5)
            return (values - middle) / middle
        return values / np.float32(half) if self.component.kind == "i" else values

    def decode(self, components: Array) -> Array:
        """Return the (..., n) complex64 samples of (..., 2 n) components."""
        return self.scale(components).view(np.complex64)


def sample_type(name: str) -> SampleType:
    """Return the type that --format names, and refuse an unknown name."""
    kind = SampleType.named(name)
    if kind is None:
        raise CaptureError(
            f"There is no sample format {name!r}. Give --format cf32, cf64, sc16, sc8 or cu8, "
            "with _be added for big-endian."
        )
    return kind


def to_complex64(values: Array) -> Array:
    """Return the samples in complex numbers, records of two fields, or I and Q on a last axis."""
    if values.dtype.kind == "c":
        with np.errstate(over="ignore"):
            return values.astype(np.complex64)
    if values.dtype.names:
        names = sorted(values.dtype.names, key=lambda name: name.lower().startswith(("im", "q")))
        values = np.stack([values[name] for name in names], axis=-1)
    return SampleType(values.dtype).decode(values)[..., 0]
