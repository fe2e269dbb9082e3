"""This module gives the steering vectors of uniform lines, and of arrays of any other shape.

a(beta)_n = exp(-2 pi i beta n), where beta = (d / lambda) sin(alpha) is the phase shift in
cycles per element. alpha is measured from broadside, and is positive when the wave reaches
element 0 first.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.grid import Grid, find_grid, line_grid, wrap
from analysis.numerics import ComplexArray, IntArray, RealArray

SPEED_OF_LIGHT_M_S = 299_792_458.0
#: This caps each part of a grid of directions, which would be huge for a wide, sparse array.
MAX_DIRECTIONS_PER_ELEMENT = 12
#: An array that is thinner than this, rms, is a plane or a line. It is 7 degrees of phase.
FLAT_WAVELENGTHS = 0.02
#: Displacements are rounded to this, which forgives a typed position.
SAME_LAG_WAVELENGTHS = 1 / 24
#: Steps that agree to this share of the spacing are even, as those of typed positions are.
EVEN_TOLERANCE = 1e-3
#: Lengths are rounded to so many decimals wherever rounding error could decide a comparison.
DECIMALS = 6
#: A line gets so many directions for each wavelength of its extent, or four to a beamwidth.
LINE_DIRECTIONS = 8
#: A half sphere gets so many for each square wavelength, or two to three across a beamwidth.
SPIRAL_DIRECTIONS = 20
#: The horizon gets so many for each wavelength, or about three to a beamwidth.
HORIZON_DIRECTIONS = 20


def steering(elements: int, phase_shifts: ArrayLike) -> ComplexArray:
    """Return a line's steering vectors as the columns of (elements, len(phase_shifts)).

    a(beta)_n = exp(-2 pi i beta n), with beta in cycles per element, as in the paper's section
    "Channel Model".
    """
    cycles = np.outer(np.arange(elements), np.asarray(phase_shifts))
    vectors: ComplexArray = np.exp(-2j * np.pi * cycles)
    return vectors


@dataclass(frozen=True)
class UniformLine:
    """A UniformLine is an array of equally spaced elements along x."""

    elements: int
    spacing_wavelengths: float = 0.5

    @classmethod
    def from_metres(cls, elements: int, spacing_m: float, carrier_hz: float) -> "UniformLine":
        """Return the line with that spacing at that carrier frequency."""
        return cls(elements, spacing_m * carrier_hz / SPEED_OF_LIGHT_M_S)

    @property
    def grid(self) -> Grid:
        """Return the line as a grid of one axis and one polarization."""
        return line_grid(self.elements, self.spacing_wavelengths)

    @property
    def polarization(self) -> tuple[int, ...]:
        """Return nothing, as a `PlacedArray` of one polarization does."""
        return ()

    def phase_shifts(self, angles_deg: ArrayLike) -> RealArray:
        """Return beta = (d / lambda) sin(alpha) for each angle, in wrapped cycles per element."""
        return wrap(self.spacing_wavelengths * np.sin(np.radians(angles_deg)))

    def angles_deg(self, phase_shifts: ArrayLike) -> RealArray:
        """Return the angle nearest broadside for each phase shift, or endfire if none gives it."""
        sines = np.clip(wrap(phase_shifts) / self.spacing_wavelengths, -1.0, 1.0)
        angles: RealArray = np.degrees(np.arcsin(sines))
        return angles

    def steering(self, angles_deg: ArrayLike) -> ComplexArray:
        """Return the (elements, angles) steering vectors for angles from broadside."""
        return steering(self.elements, self.phase_shifts(angles_deg))


@dataclass(frozen=True)
class PlacedArray:
    """A PlacedArray has its elements anywhere.

    Each position is (x, y, z) in wavelengths, with y toward broadside and z up. Angles lie in the
    plane of x and y. A wave from a positive angle reaches the low x first, as on a line.

    polarization: 0 or 1 for each element, or empty if all have the same. `toward` and `steering`
        are for a wave that reaches both alike.
    """

    positions: tuple[tuple[float, ...], ...]
    polarization: tuple[int, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, positions: ArrayLike, polarization: ArrayLike = ()) -> "PlacedArray":
        """Return the array at (elements,), (elements, 2) or (elements, 3) positions."""
        given, kinds = np.asarray(positions, dtype=float), np.asarray(polarization, dtype=int)
        given = given.reshape(len(given), -1)
        places = tuple(map(tuple, np.pad(given, ((0, 0), (0, 3 - given.shape[1]))).tolist()))
        return cls(places, polarization=tuple(kinds.tolist()) if len(set(kinds)) > 1 else ())

    @classmethod
    def panel(cls, columns: int, rows: int, polarizations: int = 1) -> "PlacedArray":
        """Return a half-wave panel. Columns run fastest, then rows upward, then polarizations."""
        kind, row, column = np.indices((polarizations, rows, columns)).reshape(3, -1)
        return cls.of(np.column_stack([column, 0 * row, row]) / 2, kind)

    @cached_property
    def grid(self) -> Grid | None:
        """Return the even line or panel that the elements fill, or None if they fill none."""
        return find_grid(np.array(self.positions), self._kinds)

    @property
    def _kinds(self) -> IntArray:
        return np.array(self.polarization or [0] * self.elements)

    @property
    def elements(self) -> int:
        return len(self.positions)

    def toward(self, directions: RealArray) -> ComplexArray:
        """Return the (elements, n) steering vectors for (n, 3) unit vectors toward the sources.

        a(u)_n = exp(2 pi i p_n . u), where p_n is element n's position.
        """
        vectors: ComplexArray = np.exp(2j * np.pi * np.array(self.positions) @ directions.T)
        return vectors

    def steering(self, angles_deg: ArrayLike) -> ComplexArray:
        """Return the (elements, angles) steering vectors for sources on the horizon."""
        angles = np.radians(np.asarray(angles_deg, dtype=float))
        return self.toward(np.column_stack([-np.sin(angles), np.cos(angles), 0 * angles]))

    def even_spacing(self, tolerance: float = EVEN_TOLERANCE) -> float | None:
        """Return the spacing if the elements lie evenly on a line and in order, or else None."""
        if self.polarization:
            return None
        steps = np.diff(self.positions, axis=0)
        spacing = float(np.linalg.norm(steps.mean(axis=0)))
        return spacing if np.abs(steps - steps.mean(axis=0)).max() < tolerance * spacing else None

    def line_order(self) -> IntArray | None:
        """Return the elements' indices from end to end if they lie evenly on a line, or None."""
        positions = np.array(self.positions)
        order = np.argsort(positions @ self.axes()[0])
        return order if PlacedArray.of(positions[order], self.polarization).even_spacing() else None

    def lags(self) -> IntArray:
        """Return (elements, elements) labels that are equal for pairs with one displacement.

        The pairs of one label also have the same two polarizations.
        """
        positions = np.array(self.positions)
        rounded = np.rint(np.round(positions[:, None] - positions, DECIMALS) / SAME_LAG_WAVELENGTHS)
        pairs = np.dstack([rounded, 2 * self._kinds[:, None] + self._kinds])
        labels = np.unique(pairs.reshape(-1, 4), axis=0, return_inverse=True)[1]
        return np.asarray(labels.reshape(self.elements, self.elements))

    def is_regular(self) -> bool:
        """Return whether a displacement repeats for half of the elements, as on a line or grid."""
        lags = self.lags()
        repeats = np.bincount(lags[lags != lags[0, 0]], minlength=1).max()
        return self.grid is not None or bool(2 * repeats >= self.elements)

    def diameter(self) -> float:
        """Return the greatest distance between two elements, in wavelengths.

        It is rounded, so that it does not depend on the origin.
        """
        positions = np.array(self.positions)
        return round(float(np.linalg.norm(positions[:, None] - positions, axis=2).max()), DECIMALS)

    def axes(self) -> RealArray:
        """Return (1 to 3, 3) orthonormal rows that span the array's line, plane or space.

        They are built from x, y and z, since the principal axes of a circle or a square are
        arbitrary, and would change with the order of the elements.
        """
        centred = self.positions - np.mean(self.positions, axis=0)
        _, spreads, principal = np.linalg.svd(centred, full_matrices=False)
        rank = max(int(np.count_nonzero(spreads > FLAT_WAVELENGTHS * np.sqrt(self.elements))), 1)
        left, axes = principal[:rank].T @ principal[:rank], []
        for _ in range(rank):
            longest = left[np.round(left.diagonal(), DECIMALS).argmax()]
            axes.append(longest / np.linalg.norm(longest))
            left = left - np.outer(axes[-1], axes[-1])
        return np.array(axes)

    def directions(self) -> RealArray:
        """Return (n, 3) unit vectors, a few to a beamwidth, over all that the array tells apart."""
        axes, extent = self.axes(), self.diameter() + 0.5
        rank, most = len(axes), MAX_DIRECTIONS_PER_ELEMENT * self.elements
        if rank == 1:
            return np.outer(np.linspace(-1, 1, min(int(LINE_DIRECTIONS * extent), most)), axes[0])
        spiral = sunflower(min(int(SPIRAL_DIRECTIONS * (rank - 1) * extent**2), most), rank)
        if rank == 2:
            axes = np.vstack([axes, np.cross(*axes)])
        # Most sources are near the horizon, so it gets a finer grid of its own.
        ring = np.linspace(
            0, 2 * np.pi, min(int(HORIZON_DIRECTIONS * extent), most), endpoint=False
        )
        return np.vstack([spiral @ axes, np.column_stack([np.cos(ring), np.sin(ring), 0 * ring])])


def sunflower(count: int, rank: int) -> RealArray:
    """Return (count, 3) unit vectors on a golden-angle spiral.

    With rank 2 their x and y fill the unit disc evenly. Otherwise they cover the sphere evenly.
    """
    share, azimuths = (np.arange(count) + 0.5) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    heights = np.sqrt(1 - share) if rank == 2 else 1 - 2 * share
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths), heights])


Geometry = UniformLine | PlacedArray
