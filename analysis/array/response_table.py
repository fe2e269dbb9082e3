"""A response table describes an array by its measured responses. See docs/measured-arrays.md."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.geometry import PlacedArray
from analysis.errors import AnalysisError
from analysis.numerics import ComplexArray, RealArray, power

#: So many measured directions are interpolated between, which surround a point of any grid.
NEIGHBOURS = 6
#: Responses that correlate less than this are too far apart to interpolate between.
MIN_CORRELATION = 0.5
#: Weights whose magnitudes add up to more than this extrapolate, and amplify measurement noise.
MAX_WEIGHT_SUM = 1.7
#: This sets how much a near neighbour is preferred to one that balances the rest.
LOCALITY = 0.02
#: This stands in for a distance of zero, where a direction was measured twice.
MIN_CHORD = 1e-9
#: This keeps the weights' equations regular at a measured direction, whose cost is zero.
RIDGE = 1e-12


def unit_vectors(azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> RealArray:
    """Return (n, 3) unit vectors toward the sources: (-sin az cos el, cos az cos el, sin el)."""
    az, el = np.broadcast_arrays(np.radians(np.ravel(azimuths_deg)), np.radians(elevations_deg))
    return np.column_stack([-np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)])


def angles_of(directions: RealArray) -> tuple[RealArray, RealArray]:
    """Return the azimuths and elevations, in degrees, of (n, 3) unit vectors."""
    x, y, z = directions.T
    return np.degrees(np.arctan2(-x, y)), np.degrees(np.arcsin(np.clip(z, -1, 1)))


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """A ResponseTable holds an array's measured response to each of many directions.

    responses: complex (elements, directions). Each column may have any common phase.
    azimuths_deg, elevations_deg: (directions,), as for `unit_vectors`. Without azimuths the
        directions are unknown, and without elevations they are level.
    """

    responses: ComplexArray
    azimuths_deg: RealArray | None = None
    elevations_deg: RealArray | None = None

    @property
    def elements(self) -> int:
        return len(self.responses)

    @property
    def has_angles(self) -> bool:
        return self.azimuths_deg is not None

    @cached_property
    def directions(self) -> RealArray:
        """Return the measured directions as (directions, 3) unit vectors."""
        if self.azimuths_deg is None:
            raise AnalysisError("The table of responses has no angles. Add its azimuths.")
        elevations = 0.0 if self.elevations_deg is None else self.elevations_deg
        return unit_vectors(self.azimuths_deg, elevations)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.directions)

    def with_responses(self, responses: ComplexArray) -> "ResponseTable":
        """Return a response table with the same directions and these responses."""
        return replace(self, responses=responses)

    def normalized(self) -> "ResponseTable":
        """Return a copy whose mean power is 1, over the elements that respond at all."""
        levels = power(self.responses).mean(axis=1)
        return self.with_responses(self.responses / np.sqrt(levels[levels > 0].mean()))

    def gaps_deg(self, azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> RealArray:
        """Return the angle from each of those directions to the nearest measured one."""
        chords = self._tree.query(unit_vectors(azimuths_deg, elevations_deg))[0]
        return np.asarray(np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))))

    def toward(self, azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> ComplexArray:
        """Return the (elements, n) responses, with amplitude and phase interpolated.

        The nearest measured direction is used alone outside the measured range, and where its
        neighbours are too unlike it. The common phase of each result is always that direction's.
        """
        wanted, count = unit_vectors(azimuths_deg, elevations_deg), len(self.directions)
        chords, near = self._tree.query(wanted, list(range(1, min(NEIGHBOURS, count) + 1)))
        columns = self.responses.T[near]  # (n, neighbours, elements)
        products = columns * columns[:, :1].conj()
        # Judged by phase alone, so that the elements' gains have no say.
        phasors = np.exp(1j * np.angle(products)) * (products != 0)
        common = phasors.mean(axis=2, keepdims=True)
        usable = np.abs(common[..., 0]) >= MIN_CORRELATION
        usable[:, 0] = True
        weights = _interpolation_weights(self.directions[near] - wanted[:, None], chords, usable)[
            ..., None
        ]
        phases = np.angle(columns[:, 0]) + (weights * np.angle(phasors * common.conj())).sum(axis=1)
        amplitudes = np.maximum((weights * np.abs(columns)).sum(axis=1), 0)
        return np.asarray((amplitudes * np.exp(1j * phases)).T)


def _interpolation_weights(offsets: RealArray, chords: RealArray, usable: Any) -> RealArray:
    """Return (n, neighbours) weights that add up to 1 and balance the neighbours' offsets.

    They minimize |sum w_k d_k|^2 + LOCALITY sum w_k^2 |d_k|^4, a rule of our own. The d_k are the
    (n, neighbours, 3) offsets, in units of the second nearest one's length. Where that would
    extrapolate, the nearest neighbour gets all the weight.
    """
    scale = np.maximum(chords[:, :2].max(axis=1), MIN_CHORD)[:, None]
    offsets, identity = offsets / scale[..., None] * usable[..., None], np.eye(chords.shape[1])
    costs = LOCALITY * (chords / scale) ** 4 + RIDGE
    gram = offsets @ offsets.transpose(0, 2, 1) + costs[..., None] * identity
    weights = np.linalg.solve(gram, usable[..., None].astype(float))[..., 0]
    weights /= weights.sum(axis=1, keepdims=True)
    missed = np.linalg.norm((weights[..., None] * offsets).sum(axis=1), axis=1) * scale[:, 0]
    inside = (np.abs(weights).sum(axis=1) <= MAX_WEIGHT_SUM) & (missed <= chords[:, 0] / 2)
    return np.where(inside[:, None], weights, identity[0])


@dataclass(frozen=True)
class UnplacedArray(PlacedArray):
    """An UnplacedArray is known by its response table alone, so its positions mean nothing.

    If the response table has no angles, its columns stand in for azimuths spread evenly over ±90°.
    """

    table: ResponseTable

    @classmethod
    def answering_by(cls, table: ResponseTable) -> "UnplacedArray":
        """Return the array whose responses are those of this response table."""
        return cls(((0.0, 0.0, 0.0),) * table.elements, table)

    def directions(self) -> RealArray:
        if self.table.has_angles:
            return self.table.directions
        return unit_vectors(np.linspace(-90, 90, self.table.responses.shape[1]))

    def toward(self, directions: RealArray) -> ComplexArray:
        azimuths_deg, elevations_deg = angles_of(directions)
        if self.table.has_angles:
            return self.table.toward(azimuths_deg, elevations_deg)
        shares = np.clip(azimuths_deg / 180 + 0.5, 0, 1)
        columns = np.rint(shares * (self.table.responses.shape[1] - 1)).astype(int)
        return self.table.responses[:, columns]

    def nearest(self, azimuth_deg: float) -> tuple[float, ComplexArray]:
        """Return the azimuth and the response of the column nearest to that level direction."""
        directions = self.directions()
        column = (directions @ unit_vectors(azimuth_deg)[0]).argmax()
        return float(angles_of(directions)[0][column]), self.table.responses[:, column]
