"""Files of named arrays: which array holds the samples, and which of its axes the elements."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from captures.errors import CaptureError
from captures.importers.sample_types import SampleType
from captures.importers.source import Options, Segment, Source, positive
from captures.layout import MAX_ELEMENTS, Array

CLEARLY_LONGER = 4
MAX_SEGMENTS = 10**6
_KNOWN_SCALARS = {
    "rate": ("sample_rate_hz", "sample_rate", "samp_rate", "fs"),
    "carrier": ("carrier_hz", "carrier", "center_freq", "fc"),
    "spacing": ("spacing_m",),
}


@dataclass(frozen=True)
class Stored:
    """take: some of it, by a tuple of slices, without reading the rest."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[tuple[slice, ...]], Array]

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or len(self.dtype.names or ()) == 2

    @property
    def has_pair_axis(self) -> bool:
        """Real numbers, with I and Q along the last of three or more axes."""
        return self.dtype.kind in "fiu" and len(self.shape) > 2 and self.shape[-1] == 2

    def complex64(self, slices: tuple[slice, ...]) -> Array:
        values = self.take(slices + (slice(None),) * self.has_pair_axis)
        if values.dtype.kind == "c":
            with np.errstate(over="ignore"):
                return values.astype(np.complex64)
        if values.dtype.names:
            names = sorted(values.dtype.names, key=lambda name: name.lower().startswith("im"))
            values = np.stack([values[name] for name in names], axis=-1)
        return SampleType(values.dtype).decode(values)[..., 0]


def _choose(path: Path, arrays: Mapping[str, Stored], wanted: str | None) -> str:
    usable = [
        name
        for name, array in arrays.items()
        if (array.is_complex or array.has_pair_axis) and np.prod(array.shape, dtype=float) > 1
    ]
    listed = ", ".join(f"{name} {arrays[name].shape}" for name in usable[:12])
    if not usable:
        raise CaptureError(
            f"{path} holds no array of complex samples. Save them as one complex array, "
            "elements by samples."
        )
    chosen = (
        usable
        if wanted is None or (len(arrays) == 1 and "" in arrays)
        else [n for n in usable if n == wanted]
    )
    chosen = chosen or [name for name in usable if name.lower() == (wanted or "").lower()]
    if len(chosen) != 1:
        problem = "holds several arrays" if wanted is None else f"has no complex array {wanted!r}"
        raise CaptureError(f"{path} {problem}. Choose with --variable, from: {listed}.")
    return chosen[0]


def _element_axis(path: Path, shape: Sequence[int], given: int | None) -> int | None:
    """None for a single channel."""
    if given is not None:
        if not -len(shape) <= given < len(shape) or shape[given] > MAX_ELEMENTS:
            raise CaptureError(
                f"--element-axis {given} does not suit the shape {tuple(shape)} of {path}. "
                f"Count from 0, and name an axis of at most {MAX_ELEMENTS}."
            )
        return given % len(shape)
    real = sorted((axis for axis, size in enumerate(shape) if size > 1), key=shape.__getitem__)
    if len(real) == 1:
        return None
    if shape[real[0]] > MAX_ELEMENTS:
        raise CaptureError(
            f"{path} has shape {tuple(shape)}, and the limit is {MAX_ELEMENTS} elements."
        )
    shortest, following = shape[real[0]], shape[real[1]]
    if following > MAX_ELEMENTS or (len(real) == 2 and following >= CLEARLY_LONGER * shortest):
        return real[0]
    raise CaptureError(
        f"{path} has shape {tuple(shape)}, and more than one axis could be the elements. "
        "Say which with --element-axis, counting from 0."
    )


def _as_source(path: Path, array: Stored, element_axis: int | None) -> Source:
    """The longest other axis is time. Any that remain count separate bursts."""
    shape = array.shape[: len(array.shape) - array.has_pair_axis]
    axis = _element_axis(path, shape, element_axis)
    others = [index for index in range(len(shape)) if index != axis]
    if not others:
        raise CaptureError(f"{path} has no axis left for time. Leave --element-axis out.")
    time = max(reversed(others), key=shape.__getitem__)
    outer = [index for index in others if index != time]
    bursts, size = int(np.prod([shape[index] for index in outer], dtype=float)), shape[time]
    if bursts > MAX_SEGMENTS:
        raise CaptureError(
            f"{path} holds {bursts} bursts, and the limit is {MAX_SEGMENTS}. Split it."
        )

    def of_burst(burst: int, start: int, stop: int) -> Array:
        slices = [slice(None)] * len(shape)
        slices[time] = slice(start, stop)
        for index in reversed(outer):
            burst, place = divmod(burst, shape[index])
            slices[index] = slice(place, place + 1)
        values = np.moveaxis(array.complex64(tuple(slices)), time, -1)
        return values.reshape(-1, values.shape[-1])

    def read(start: int, stop: int) -> Array:
        touched = range(start // size, -(-stop // size))
        parts = [of_burst(b, max(start - b * size, 0), min(stop - b * size, size)) for b in touched]
        return np.concatenate(parts, axis=1)

    names = (
        (str(path),) if axis is None else tuple(f"{path}, element {n}" for n in range(shape[axis]))
    )
    return Source(
        names, bursts * size, read, segments=tuple(Segment(b * size) for b in range(bursts))
    )


def from_arrays(path: Path, arrays: Mapping[str, Stored], options: Options) -> Source:
    """Scalars with the usual names, such as fs and fc, count as metadata."""
    scalars = {
        name.lower(): array.take((slice(None),) * len(array.shape))
        for name, array in arrays.items()
        if array.dtype.kind in "fiu" and np.prod(array.shape, dtype=float) == 1
    }
    known = {
        what: next((positive(scalars[name]) for name in names if name in scalars), None)
        for what, names in _KNOWN_SCALARS.items()
    }
    source = _as_source(path, arrays[_choose(path, arrays, options.variable)], options.element_axis)
    along = np.arange(len(source.channel_names)) * (known["spacing"] or 0.0)
    return replace(
        source,
        sample_rate_hz=known["rate"],
        positions_m=np.outer(along, [1, 0, 0]) if along.any() else None,
        segments=tuple(
            replace(segment, carrier_hz=known["carrier"]) for segment in source.segments
        ),
    )
