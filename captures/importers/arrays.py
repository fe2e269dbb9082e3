"""This module makes a source of one stored array, by choosing its axes of elements and time."""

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

#: An axis this many times longer than another is time. Closer lengths could be either way round.
CLEARLY_LONGER = 4
#: This much of an array is read to see whether it holds CSI: a whole band, but little of the rest.
PROBE_PACKETS, PROBE_SUBCARRIERS, PROBE_ELEMENTS = 64, 4096, 4
#: A corner of this size shows whether a matrix is Hermitian. It is read at this many places along
#: each other axis, but at one from `MANY_AXES` on, where that would multiply up.
PROBE_CORNER, PROBE_STACK, MANY_AXES = 32, 8, 6
#: CSI has packets, subcarriers and elements.
CSI_AXES = 3


@dataclass(frozen=True)
class Stored:
    """A Stored is an array in a file, which can be read a part at a time.

    take: returns the part that a tuple of slices selects, without reading the rest.
    """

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
        """Whether it is real, with I and Q along the last of three or more axes."""
        return self.is_real and len(self.shape) > 2 and self.shape[-1] == 2

    @property
    def is_complex(self) -> bool:
        """Whether it holds I and Q: as complex numbers, as two fields, or along a last axis."""
        return self.dtype.kind == "c" or len(self.dtype.names or ()) == 2 or self.has_pair_axis

    @property
    def axes(self) -> tuple[int, ...]:
        """Return the shape, without an axis of I and Q."""
        return self.shape[:-1] if self.has_pair_axis else self.shape

    @property
    def is_vector(self) -> bool:
        """Whether exactly one axis is longer than 1."""
        return sum(size > 1 for size in self.axes) == 1

    def complex64(self, slices: tuple[slice, ...]) -> Array:
        """Return the samples that one slice for each of `axes` selects."""
        return to_complex64(self.take((*slices, slice(None)) if self.has_pair_axis else slices))

    def corner(self, sizes: dict[int, int], others: int = 1) -> Array:
        """Return the first values along each axis, with the axes that `sizes` names moved last.

        sizes: how many values to take, by axis. others: how many along every other axis.
        """
        values = self.complex64(tuple(slice(sizes.get(n, others)) for n in range(len(self.axes))))
        return np.moveaxis(values, list(sizes), range(-len(sizes), 0))


def _axes_by_length(shape: Sequence[int]) -> list[int]:
    """Return the axes that are longer than 1, the shortest first."""
    return sorted((axis for axis, size in enumerate(shape) if size > 1), key=shape.__getitem__)


def _check_content(origin: str, array: Stored, element_axis: int | None) -> list[str]:
    """Refuse covariances and channel responses, and return warnings if it may be the latter."""
    shape = array.axes
    axes = _axes_by_length(shape)
    for a, b in combinations(axes, 2):
        if shape[a] == shape[b]:
            stack = PROBE_STACK if len(axes) < MANY_AXES else 1
            check_not_hermitian(array.corner({a: PROBE_CORNER, b: PROBE_CORNER}, stack), origin)
    if len(axes) < CSI_AXES:
        return []
    elements = axes[0] if element_axis is None else element_axis % len(shape)
    a, b = [axis for axis in axes if axis != elements][-2:]
    warnings = []
    for packets, subcarriers in ((a, b), (b, a)):
        sizes = {packets: PROBE_PACKETS, subcarriers: PROBE_SUBCARRIERS, elements: PROBE_ELEMENTS}
        cube = array.corner(sizes)
        cube = cube.reshape(cube.shape[-CSI_AXES:])
        warnings += check_not_responses(cube, (packets, subcarriers), origin)
    return warnings


def _element_axis(origin: str, shape: Sequence[int], given: int | None) -> int | None:
    """Return the axis of the elements, as given or guessed, or None for a single channel."""
    if given is not None:
        if not -len(shape) <= given < len(shape) or shape[given] > MAX_ELEMENTS:
            raise CaptureError(
                f"--element-axis {given} does not suit the shape {tuple(shape)} of {origin}. "
                f"Count from 0, and name an axis of at most {MAX_ELEMENTS}."
            )
        return given % len(shape)
    axes = _axes_by_length(shape)
    if len(axes) == 1:
        return None
    if shape[axes[0]] > MAX_ELEMENTS:
        raise CaptureError(
            f"{origin} has shape {tuple(shape)}, and the limit is {MAX_ELEMENTS} elements."
        )
    shortest, following = shape[axes[0]], shape[axes[1]]
    if following > MAX_ELEMENTS or (len(axes) == 2 and following >= CLEARLY_LONGER * shortest):
        return axes[0]
    raise CaptureError(
        f"{origin} has shape {tuple(shape)}, and more than one axis could be the elements. "
        "Say which with --element-axis, counting from 0."
    )


def array_source(origin: str, array: Stored, options: Options) -> Source:
    """Return the array as a source, which `origin` names in messages.

    The longest axis that is not the elements is time. Any that remain count separate bursts.
    """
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
