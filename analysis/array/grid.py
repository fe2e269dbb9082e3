"""This module describes elements on an even grid: a panel, of which a line is the simplest case.

Element n stands at the whole numbers m_n along the grid's one or two axes, and a plane wave gives

    a(beta)_n = exp(-2 pi i beta . m_n),

where beta holds its phase shift along each axis, in cycles per element. Phase shifts are (paths,)
on one axis and (paths, 2) on two. With two polarizations a direction has two steering vectors: this
one on the elements of each polarization, and zero on the others.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from analysis.numerics import ComplexArray, IntArray, RealArray, power

#: An element this share of a step from its place is on the grid. At half a wavelength it is 3.6°.
PLACE_TOLERANCE = 0.02
#: Two steps are along different axes if the sine between them is above this.
LEAST_SINE = 0.3


def wrap(phase_shifts: ArrayLike) -> RealArray:
    """Return the same phase shifts in [-0.5, 0.5) cycles."""
    wrapped = (np.asarray(phase_shifts, dtype=float) + 0.5) % 1.0 - 0.5
    return np.where(wrapped >= 0.5, -0.5, wrapped)  # The remainder can round up to 1.


@dataclass(frozen=True, eq=False)
class Grid:
    """A Grid says at which column and row, and in which polarization, each element stands.

    places: (elements, axes), counted from 0. polarization: (elements,), 0 or 1.
    steps: (axes, 3), from one place to the next along each axis, in wavelengths.
    """

    places: IntArray
    polarization: IntArray
    steps: RealArray

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Return the number of places along each axis."""
        return tuple((self.places.max(axis=0) + 1).tolist())

    @cached_property
    def polarizations(self) -> int:
        return int(self.polarization.max()) + 1

    def by_axis(self, phase_shifts: ArrayLike) -> RealArray:
        """Return phase shifts as (paths, axes), however many axes there are."""
        return np.reshape(np.asarray(phase_shifts, dtype=float), (-1, len(self.shape)))

    def wrapped(self, phase_shifts: RealArray) -> RealArray:
        """Return (paths, axes) phase shifts in [-0.5, 0.5), and as (paths,) on a single axis."""
        return wrap(phase_shifts[:, 0] if len(self.shape) == 1 else phase_shifts)

    def phase_shifts(self, directions: RealArray) -> RealArray:
        """Return the phase shifts of waves from (paths, 3) unit vectors toward their sources."""
        return self.wrapped(-directions @ self.steps.T)

    def steering(self, phase_shifts: ArrayLike) -> ComplexArray:
        """Return (elements, paths) steering vectors that reach both polarizations alike."""
        return np.asarray(np.exp(-2j * np.pi * (self.places @ self.by_axis(phase_shifts).T)))

    def arranged(self, columns: np.ndarray) -> np.ndarray:
        """Return (elements, any) values as (polarizations, *shape, any)."""
        values = np.zeros((self.polarizations, *self.shape, columns.shape[1]), dtype=columns.dtype)
        values[self.polarization, *self.places.T] = columns
        return values


def beam_energies(arranged: ComplexArray, points: tuple[int, ...]) -> RealArray:
    """Return  sum |a^H y|^2  over the columns and polarizations of `Grid.arranged` values.

    points: so many phase shifts are taken along each axis, evenly from 0 up to 1 cycle.
    """
    beams = np.moveaxis(arranged, -1, 0)
    for axis, count in enumerate(points, start=2):
        beams = np.fft.ifft(beams, count, axis, norm="forward")
    return np.asarray(power(beams).sum(axis=(0, 1)))


def by_polarization(vectors: ComplexArray, polarization: ArrayLike) -> ComplexArray:
    """Return each of (elements, n) vectors on each polarization alone, with its length kept.

    The result is (elements, n) for one polarization, and else (elements, 2 n) with the two vectors
    of a direction side by side.
    """
    second = np.asarray(polarization, dtype=bool)
    if not second.any():
        return vectors
    masks = np.stack([~second, second], axis=1)
    masks = masks / np.sqrt(masks.mean(axis=0))
    return np.asarray((vectors[:, :, None] * masks[:, None]).reshape(len(vectors), -1))


@lru_cache(maxsize=32)
def line_grid(elements: int, spacing_wavelengths: float = 0.5) -> Grid:
    """Return the grid of a uniform line along x."""
    steps = np.array([[spacing_wavelengths, 0.0, 0.0]])
    return Grid(np.arange(elements)[:, None], np.zeros(elements, dtype=int), steps)


def _first_steps(offsets: RealArray) -> RealArray:
    """Return the shortest of (n, 3) offsets, and the shortest in another direction if any."""
    lengths = np.linalg.norm(offsets, axis=1)
    offsets, lengths = offsets[lengths > 0], lengths[lengths > 0]
    first = offsets[lengths.argmin()]
    sines = np.linalg.norm(np.cross(offsets, first), axis=1) / (lengths * lengths.min())
    across = sines > LEAST_SINE
    steps = np.array(
        [first, *([offsets[across][lengths[across].argmin()]] if across.any() else [])]
    )
    # Whatever the elements' order, the axis nearest to x comes first, and each points upward.
    largest = np.abs(steps).argmax(axis=1)
    return np.asarray(
        (steps * np.sign(steps[range(len(steps)), largest])[:, None])[largest.argsort()]
    )


def find_grid(positions: RealArray, polarization: IntArray) -> Grid | None:
    """Return the grid that (elements, 3) positions fill in each polarization, in any order."""
    offsets = positions - positions[0]
    own = offsets[polarization == polarization[0]]
    if not own.any():
        return None
    places = np.rint(offsets @ np.linalg.pinv(_first_steps(own))).astype(int)
    places -= places.min(axis=0)
    design = np.column_stack([places, np.ones(len(places))])
    fit = np.linalg.lstsq(design, positions, rcond=None)[0]
    grid, misses = Grid(places, polarization, fit[:-1]), design @ fit - positions
    taken = len(np.unique(np.column_stack([places, polarization]), axis=0))
    is_full = taken == len(places) == grid.polarizations * np.prod(grid.shape, dtype=float)
    shortest = np.linalg.norm(grid.steps, axis=1).min()
    return grid if is_full and np.abs(misses).max() < PLACE_TOLERANCE * shortest else None
