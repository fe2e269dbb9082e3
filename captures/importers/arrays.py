"""One stored array as a source: which of its axes is the elements, and which is time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from captures.errors import CaptureError
from captures.importers.checks.not_samples import check_not_hermitian, check_not_responses
from captures.importers.sample_types import to_complex64
from captures.importers.source import MAX_SEGMENTS, Options, Segment, Source
from captures.layout import MAX_ELEMENTS, Array

CLEARLY_LONGER = 4
#: How much of an array is looked at, to see whether it holds time samples.
PROBE_PACKETS, PROBE_SUBCARRIERS, PROBE_ELEMENTS = 64, 4096, 4


@dataclass(frozen=True)
class Stored:
    """take: some of it, by a tuple of slices, without reading the rest."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[tuple[slice, ...]], Array]

    @property
    def size(self) -> float:
        return float(np.prod(self.shape, dtype=float))

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "fiu"

    @property
    def has_pair_axis(self) -> bool:
        """Real numbers, with I and Q along the last of three or more axes."""
        return self.is_real and len(self.shape) > 2 and self.shape[-1] == 2

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or len(self.dtype.names or ()) == 2 or self.has_pair_axis

    @property
    def axes(self) -> tuple[int, ...]:
        """The shape, without an axis of I and Q."""
        return self.shape[: len(self.shape) - self.has_pair_axis]

    @property
    def is_vector(self) -> bool:
        return sum(size > 1 for size in self.axes) == 1

    def complex64(self, slices: tuple[slice, ...]) -> Array:
        return to_complex64(self.take(slices + (slice(None),) * self.has_pair_axis))

    def corner(self, sizes: dict[int, int], others: int = 1) -> Array:
        """The first values along each axis, with the axes that `sizes` names moved to the end."""
        values = self.complex64(tuple(slice(sizes.get(n, others)) for n in range(len(self.axes))))
        return np.moveaxis(values, list(sizes), range(-len(sizes), 0))


def _check_content(origin: str, array: Stored, element_axis: int | None) -> list[str]:
    shape = array.axes
    real = sorted((axis for axis, size in enumerate(shape) if size > 1), key=shape.__getitem__)
    for a, b in combinations(real, 2):
        if shape[a] == shape[b]:
            check_not_hermitian(array.corner({a: 32, b: 32}, 8 if len(real) < 6 else 1), origin)
    if len(real) < 3:
        return []
    elements = real[0] if element_axis is None else element_axis % len(shape)
    a, b = [axis for axis in real if axis != elements][-2:]
    warnings = []
    for packets, subcarriers in ((a, b), (b, a)):
        sizes = {packets: PROBE_PACKETS, subcarriers: PROBE_SUBCARRIERS, elements: PROBE_ELEMENTS}
        cube = array.corner(sizes)
        cube = cube.reshape(cube.shape[-3:])
        warnings += check_not_responses(cube, (packets, subcarriers), origin)
    return warnings


def _element_axis(origin: str, shape: Sequence[int], given: int | None) -> int | None:
    """None for a single channel."""
    if given is not None:
        if not -len(shape) <= given < len(shape) or shape[given] > MAX_ELEMENTS:
            raise CaptureError(
                f"--element-axis {given} does not suit the shape {tuple(shape)} of {origin}. "
                f"Count from 0, and name an axis of at most {MAX_ELEMENTS}."
            )
        return given % len(shape)
    real = sorted((axis for axis, size in enumerate(shape) if size > 1), key=shape.__getitem__)
    if len(real) == 1:
        return None
    if shape[real[0]] > MAX_ELEMENTS:
        raise CaptureError(
            f"{origin} has shape {tuple(shape)}, and the limit is {MAX_ELEMENTS} elements."
        )
    shortest, following = shape[real[0]], shape[real[1]]
    if following > MAX_ELEMENTS or (len(real) == 2 and following >= CLEARLY_LONGER * shortest):
        return real[0]
    raise CaptureError(
        f"{origin} has shape {tuple(shape)}, and more than one axis could be the elements. "
        "Say which with --element-axis, counting from 0."
    )


def array_source(origin: str, array: Stored, options: Options) -> Source:
    """The longest axis that is not the elements is time. Any that remain count separate bursts."""
    shape = array.axes
    notices = [] if options.force else _check_content(origin, array, options.element_axis)
    axis = _element_axis(origin, shape, options.element_axis)
    others = [index for index in range(len(shape)) if index != axis]
    if not others:
        raise CaptureError(f"{origin} has no axis left for time. Leave --element-axis out.")
    time = max(reversed(others), key=shape.__getitem__)
    outer = [index for index in others if index != time]
    bursts, size = int(np.prod([shape[index] for index in outer], dtype=float)), shape[time]
    if bursts > MAX_SEGMENTS:
        raise CaptureError(
            f"{origin} holds {bursts} bursts, and the limit is {MAX_SEGMENTS}. Split it."
        )
    if bursts > 1:
        notices.append(
            f"{origin} has shape {shape}. Counting from 0, axis {time} is taken as time and axis "
            f"{axis} as the elements, which gives {bursts} bursts of {size} samples. If time is "
            "another axis, save the array as elements by samples."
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

    count = 0 if axis is None else shape[axis]
    names = tuple(f"{origin}, element {n}" for n in range(count)) or (origin,)
    segments = tuple(Segment(b * size) for b in range(bursts))
    return Source(names, bursts * size, read, tuple(notices), segments=segments)
