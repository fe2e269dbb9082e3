"""How I and Q are stored, and whether a file's bytes look as if they were stored that way."""

import re
from dataclasses import dataclass

import numpy as np

from captures.errors import CaptureError
from captures.layout import Array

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
    """I and Q alternate, each a `component`. Integers are scaled so that 1 is full scale."""

    component: np.dtype[np.generic]

    @classmethod
    def named(cls, name: str) -> "SampleType | None":
        """By UHD's, GNU Radio's or SigMF's name, such as sc16 or cf32_be."""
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
        prefix = {"f": "cf", "i": "sc", "u": "cu"}[self.component.kind]
        return f"{prefix}{8 * self.component.itemsize}" + "_be" * (self.component.byteorder == ">")

    @property
    def size(self) -> int:
        return 2 * self.component.itemsize

    def scale(self, components: Array) -> Array:
        with np.errstate(all="ignore"):  # The wrong type gives any bit pattern.
            values = components.astype(np.float32, order="C", copy=False)
        half = 2.0 ** (8 * self.component.itemsize - 1)
        if self.component.kind == "u":
            return (values - np.float32(half - 0.5)) / np.float32(half - 0.5)
        return values / np.float32(half) if self.component.kind == "i" else values

    def decode(self, components: Array) -> Array:
        return self.scale(components).view(np.complex64)


def _plausible_floats(data: bytes, component: str) -> bool:
    """Other bytes read as floats are spread over hundreds of octaves, or lie at the extremes."""
    values = np.frombuffer(data, component)
    with np.errstate(all="ignore"):
        octaves = np.log2(np.abs(values[np.isfinite(values) & (values != 0)].astype(float)))
    if len(octaves) == 0:
        return False
    low, middle, high = np.quantile(octaves, [0.02, 0.5, 0.98])
    # Rounding residue beside a signal, as in a computed tone, lies some 55 octaves down.
    return bool(-80 < middle < 50 and high - middle < 30 and middle - low < 64)


def _rms(data: bytes, component: str) -> Array:
    """Of I and of Q, over full scale."""
    values = SampleType(np.dtype(component)).scale(np.frombuffer(data, component))
    rms: Array = np.sqrt((values.reshape(-1, 2) ** 2).mean(axis=0))
    return rms


def _likelier(data: bytes, kind: SampleType) -> str | None:
    """The type that the bytes suggest, "" if only not this one, or None if this one will do."""
    claimed = kind.component
    floats = [
        name for name, c in (("cf32", "<f4"), ("cf32_be", ">f4")) if _plausible_floats(data, c)
    ]
    doubles = [
        name for name, c in (("cf64", "<f8"), ("cf64_be", ">f8")) if _plausible_floats(data, c)
    ]
    if claimed.kind == "f":
        # Doubles that hold few bits also pass for floats, with every other one zero.
        if claimed.itemsize == 8 and floats and np.mean(np.frombuffer(data, "u4") != 0) > 0.75:
            return floats[0]
        values = np.frombuffer(data, claimed)
        blank = not (np.isfinite(values) & (values != 0)).any()
        return None if blank or _plausible_floats(data, claimed.str) else [*floats, *doubles, ""][0]
    if floats or doubles:
        return [*floats, *doubles][0]
    signed, unsigned = _rms(data, "i1"), _rms(data, "u1")
    # Noise-like bytes have an rms of 0.58. A signal's is lower, unless it is read the wrong way.
    if claimed.itemsize == 1:
        own, other = (signed, unsigned) if claimed.kind == "i" else (unsigned, signed)
        if own.min() > 0.62 and other.max() < 0.53:
            return "cu8" if claimed.kind == "i" else "sc8"
        return "sc16" if signed.max() > 1.4 * signed.min() > 0 else None
    if claimed.itemsize == 2 and claimed.kind == "i":
        low, high = signed[::-1] if claimed.byteorder == ">" else signed
        if signed.min() > 0.66 and unsigned.max() < 0.5 and abs(low - high) < 0.03:
            return "cu8"
        if 0 < low < 0.5 and high > 1.3 * low:
            return "sc16" if claimed.byteorder == ">" else "sc16_be"
        if 0.015 < high < 0.45 and 0 < low < 1.3 * high:
            return "sc8"
    return None


def check_plausible(data: bytes, kind: SampleType, origin: str) -> None:
    """The wrong type gives nonsense and no error, so look before trusting it."""
    data = data[: len(data) // 16 * 16]
    likelier = _likelier(data, kind) if len(data) >= 256 else None
    if likelier is not None:
        guess = f"--format {likelier} looks likely" if likelier else "try --format sc16, sc8 or cu8"
        raise CaptureError(
            f"Read as {kind.name}, {origin} gives implausible values: {guess}. "
            f"If it really is {kind.name}, add --force."
        )
