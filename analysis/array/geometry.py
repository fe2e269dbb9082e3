"""The uniform line array, and arrays of any other shape.

a(beta)_n = exp(-2 pi i beta n), where beta = (d / lambda) sin(alpha) is the phase shift in
cycles per element. alpha is measured from broadside, and is positive when the wave reaches
element 0 first.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.numerics import ComplexArray, IntArray, RealArray

SPEED_OF_LIGHT_M_S = 299_792_458.0
MAX_DIRECTIONS_PER_ELEMENT = 12
FLAT_WAVELENGTHS = 0.02  # An array that is thinner than this, rms, is a plane or a line.
SAME_LAG_WAVELENGTHS = 1 / 24  # Displacements are rounded to this, which forgives a typed position.


def steering(elements: int, phase_shifts: ArrayLike) -> ComplexArray:
    """Steering vectors as columns: (elements, len(phase_shifts))."""
    cycles = np.outer(np.arange(elements), np.asarray(phase_shifts))
    vectors: ComplexArray = np.exp(-2j * np.pi * cycles)
    return vectors


def wrap(phase_shifts: ArrayLike) -> RealArray:
    """The same phase shifts in [-0.5, 0.5)."""
    wrapped = (np.asarray(phase_shifts, dtype=float) + 0.5) % 1.0 - 0.5
    return np.where(wrapped >= 0.5, -0.5, wrapped)  # The remainder can round up to 1.


@dataclass(frozen=True)
class UniformLine:
    """Equally spaced elements on a line."""

    elements: int
    spacing_wavelengths: float = 0.5

    @classmethod
    def from_metres(cls, elements: int, spacing_m: float, carrier_hz: float) -> "UniformLine":
        return cls(elements, spacing_m * carrier_hz / SPEED_OF_LIGHT_M_S)

    def phase_shifts(self, angles_deg: ArrayLike) -> RealArray:
        return wrap(self.spacing_wavelengths * np.sin(np.radians(angles_deg)))

    def angles_deg(self, phase_shifts: ArrayLike) -> RealArray:
        """The angle nearest broadside for each phase shift; endfire where none gives it."""
        sines = np.clip(wrap(phase_shifts) / self.spacing_wavelengths, -1.0, 1.0)
        angles: RealArray = np.degrees(np.arcsin(sines))
        return angles

    def steering(self, angles_deg: ArrayLike) -> ComplexArray:
        return steering(self.elements, self.phase_shifts(angles_deg))


@dataclass(frozen=True)
class PlacedArray:
    """Elements anywhere. Each is (x, y, z) in wavelengths, with y toward broadside and z up.

    Angles lie in the plane of x and y. A positive one reaches the low x first, as on a line.
    """

    positions: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, positions: ArrayLike) -> "PlacedArray":
        """From (elements,), or from (elements, 2) or (elements, 3)."""
        given = np.asarray(positions, dtype=float)
        given = given.reshape(len(given), -1)
        return cls(tuple(map(tuple, np.pad(given, ((0, 0), (0, 3 - given.shape[1]))).tolist())))

    @property
    def elements(self) -> int:
        return len(self.positions)

    def toward(self, directions: RealArray) -> ComplexArray:
        """(elements, directions), for unit vectors as rows."""
        vectors: ComplexArray = np.exp(2j * np.pi * np.array(self.positions) @ directions.T)
        return vectors

    def steering(self, angles_deg: ArrayLike) -> ComplexArray:
        angles = np.radians(np.asarray(angles_deg, dtype=float))
        return self.toward(np.column_stack([-np.sin(angles), np.cos(angles), 0 * angles]))

    def even_spacing(self, tolerance: float = 1e-3) -> float | None:
        """If the elements lie evenly on a line, in order."""
        steps = np.diff(self.positions, axis=0)
        spacing = float(np.linalg.norm(steps.mean(axis=0)))
        return spacing if np.abs(steps - steps.mean(axis=0)).max() < tolerance * spacing else None

    def line_order(self) -> IntArray | None:
        """If the elements lie evenly on a line in any order, their indices from end to end."""
        positions = np.array(self.positions)
        order = np.argsort(positions @ self.axes()[0])
        return order if PlacedArray.of(positions[order]).even_spacing() else None

    def lags(self) -> IntArray:
        """(elements, elements) labels, equal for pairs of elements with the same displacement."""
        positions = np.array(self.positions)
        cells = np.rint(np.round(positions[:, None] - positions, 6) / SAME_LAG_WAVELENGTHS)
        labels = np.unique(cells.reshape(-1, 3), axis=0, return_inverse=True)[1]
        return np.asarray(labels.reshape(self.elements, self.elements))

    def is_regular(self) -> bool:
        """Whether some displacement repeats for half of the elements, as on a line or a grid."""
        lags = self.lags()
        return bool(2 * np.bincount(lags[lags != lags[0, 0]], minlength=1).max() >= self.elements)

    def diameter(self) -> float:
        """The greatest distance between two elements, rounded so that the origin has no say."""
        positions = np.array(self.positions)
        return round(float(np.linalg.norm(positions[:, None] - positions, axis=2).max()), 6)

    def axes(self) -> RealArray:
        """(1 to 3, 3): orthonormal rows that span the array's line, plane or space.

        They are built from x, y and z, since the principal axes of a circle or a square are
        arbitrary, and would change with the order of the elements.
        """
        centred = self.positions - np.mean(self.positions, axis=0)
        _, spreads, principal = np.linalg.svd(centred, full_matrices=False)
        rank = max(int(np.count_nonzero(spreads > FLAT_WAVELENGTHS * np.sqrt(self.elements))), 1)
        left, axes = principal[:rank].T @ principal[:rank], []
        for _ in range(rank):
            longest = left[np.round(left.diagonal(), 6).argmax()]
            axes.append(longest / np.linalg.norm(longest))
            left = left - np.outer(axes[-1], axes[-1])
        return np.array(axes)

    def directions(self) -> RealArray:
        """Unit vectors that cover, a few to a beamwidth, all that the array can tell apart."""
        axes, extent = self.axes(), self.diameter() + 0.5
        rank, most = len(axes), MAX_DIRECTIONS_PER_ELEMENT * self.elements
        if rank == 1:
            return np.outer(np.linspace(-1, 1, min(int(8 * extent), most)), axes[0])
        spiral = sunflower(min(int(20 * (rank - 1) * extent**2), most), rank)
        if rank == 2:
            axes = np.vstack([axes, np.cross(*axes)])
        # Most sources are near the horizon, so it gets a finer grid of its own.
        ring = np.linspace(0, 2 * np.pi, min(int(20 * extent), most), endpoint=False)
        return np.vstack([spiral @ axes, np.column_stack([np.cos(ring), np.sin(ring), 0 * ring])])


def sunflower(count: int, rank: int) -> RealArray:
    """(count, 3) unit vectors that evenly fill the disc of x and y (rank 2), or the sphere."""
    share, turns = (np.arange(count) + 0.5) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    heights = np.sqrt(1 - share) if rank == 2 else 1 - 2 * share
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])


Geometry = UniformLine | PlacedArray
