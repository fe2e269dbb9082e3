"""An Aperture describes what an array of any shape can see of a direction.

A line sees one component of the unit vector toward a source, a plane sees two, and any other
array all three. Those components, along `Aperture.axes`, are called a point here.
"""

from functools import cached_property
from itertools import product

import numpy as np

from analysis.array.geometry import PlacedArray, sunflower
from analysis.numerics import ComplexArray, RealArray, power

#: This is the rank of an array that is neither a line nor a plane.
SOLID = 3
#: A line, a plane and a solid see this much: the size of [-1, 1], the unit disc and the sphere.
FIELDS_OF_VIEW = (2.0, np.pi, 4 * np.pi)
#: A half-wavelength line of N elements acts as N spacings long, so this is added to a diameter.
END_MARGIN_WAVELENGTHS = 0.5
#: Phase errors can put the best fit past endfire. A fit may follow them this far.
PAST_ENDFIRE_BEAMWIDTHS = 0.15
#: A step is cut to this length, so that it stays on the main lobe where its derivatives hold.
MAX_STEP_BEAMWIDTHS = 0.3

#: With this many grid points to a beamwidth, every main lobe holds a few.
MIN_POINTS_PER_BEAMWIDTH = 2
#: A finer grid than this gains nothing, because the fits move off the grid afterwards.
MAX_POINTS_PER_BEAMWIDTH = 8
#: The grid gets more than `MIN_POINTS_PER_BEAMWIDTH` only up to this size, in points times
#: elements. Each search multiplies by a matrix that large.
QUICK_GRID_ENTRIES = 100_000
#: The grid is held to about this size on any array, which takes 48 MB in single precision.
MAX_GRID_ENTRIES = 6_000_000
#: The horizon gets this many points over the beamwidth: 8 pi, or four to a beamwidth.
HORIZON_POINTS = 25
#: So many of the best grid points are refined, since the highest peak may lie between points.
REFINED_PEAKS = 6
#: They are refined on a grid this much finer, whose three points on each axis fill one grid step.
SUBGRID = 3

#: Steering vectors that correlate above this are not told apart on a real array.
GRATING_LOBE = 0.97
#: A grid point that correlates above this may lie on the flank of a grating lobe.
LOBE_CANDIDATE = 0.6
#: Candidates within this distance are on the main lobe itself.
MAIN_LOBE_BEAMWIDTHS = 0.7
#: A candidate takes so many steps toward its peak, which together reach about a beamwidth.
LOBE_STEPS = 3
#: Distinct lobes are never denser than this, so nearer candidates have climbed to the same peak.
LOBES_PER_BEAMWIDTH = 2
#: So many points between two lobes are searched for the dip that separates them.
DIP_SAMPLES = 12
#: This exponent crowds those points toward the main lobe, whose first null is the surest dip.
DIP_CROWDING = 1.5
#: A grating lobe this little past endfire may be a real direction, and is still listed.
ENDFIRE_LOBE_BEAMWIDTHS = 0.02

#: Adding this rounds a count up, but not when only rounding error puts it above a whole number.
ROUND_UP = 0.99
#: This is a steering vector's power plus 1%, lest one that is already spanned score 0 / 0.
PADDED_UNIT_POWER = 1.01
#: This is added to a Hessian's diagonal so that it is never singular.
RIDGE = 1e-9
#: A shorter point than this has no direction to be scaled along.
MIN_LENGTH = 1e-12
#: This stands in for a norm of zero in a division.
TINY = 1e-300


class Aperture:
    """An Aperture gives an array's steering vectors by point, and searches among them.

    The whitened steering vector of point u is a(u)_n = w_n exp(2 pi i p_n . u), where p_n is
    element n's position about the weighted centre, and the weights w have unit norm.

    positions: (elements, 3), in wavelengths.
    weights: (elements,), which whiten the noise.
    """

    def __init__(self, positions: RealArray, weights: RealArray) -> None:
        array = PlacedArray.of(positions)
        self.axes = array.axes()
        self.rank = len(self.axes)
        self.weights = weights / np.linalg.norm(weights)
        #: (elements, rank): the phase at each element is this times the point.
        self.radians = 2 * np.pi * (positions - self.weights**2 @ positions) @ self.axes.T
        #: In the units of a point, from the beam's peak to about its first null.
        self.beamwidth = 1 / (array.diameter() + END_MARGIN_WAVELENGTHS)
        self.angles_seen = min(self.rank, 2)
        self.field_of_view = FIELDS_OF_VIEW[self.rank - 1]

    def atoms(self, points: RealArray) -> ComplexArray:
        """Return the whitened unit steering vectors, (elements, waves), of (waves, rank) points."""
        return np.asarray(self.weights[:, None] * np.exp(1j * (self.radians @ points.T)))

    def correlation(self, points: RealArray, others: RealArray) -> RealArray:
        """Return |a^H b| / N between the unweighted steering vectors, as (points, others)."""
        left, right = (np.exp(1j * (self.radians @ each.T)) for each in (points, others))
        return np.asarray(np.abs(left.conj().T @ right) / len(left))

    def tangents(self, points: RealArray) -> RealArray:
        """Return the ways in which each point can move, as (waves, angles_seen, rank)."""
        if self.rank < SOLID:
            return np.broadcast_to(np.eye(self.rank), (len(points), self.rank, self.rank))
        return np.asarray(np.linalg.svd(points[:, None, :])[2][:, 1:])

    def confined(self, points: RealArray) -> RealArray:
        """Return the nearest points that are directions, or only a little past endfire."""
        lengths = np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), MIN_LENGTH)
        if self.rank == SOLID:
            return np.asarray(points / lengths)
        return np.asarray(
            points * np.minimum(1, (1 + PAST_ENDFIRE_BEAMWIDTHS * self.beamwidth) / lengths)
        )

    def moved(self, points: RealArray, steps: RealArray) -> RealArray:
        """Return the points after (waves, angles_seen) steps along their tangents.

        A long step is cut short.
        """
        lengths = np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), TINY)
        steps = steps * np.minimum(1, MAX_STEP_BEAMWIDTHS * self.beamwidth / lengths)
        return self.confined(points + (steps[:, :, None] * self.tangents(points)).sum(axis=1))

    @cached_property
    def _spacing(self) -> float:
        """Return the distance between neighbouring points of the grid."""

        def for_entries(entries: int) -> float:
            area_per_point = self.field_of_view * len(self.weights) / entries
            return float(area_per_point ** (1 / self.angles_seen))

        wanted = np.clip(
            for_entries(QUICK_GRID_ENTRIES),
            self.beamwidth / MAX_POINTS_PER_BEAMWIDTH,
            self.beamwidth / MIN_POINTS_PER_BEAMWIDTH,
        )
        return max(float(wanted), for_entries(MAX_GRID_ENTRIES))

    @cached_property
    def grid(self) -> RealArray:
        """Return (points, rank) points that cover all that the array sees."""
        count = int(self.field_of_view / self._spacing**self.angles_seen + ROUND_UP)
        if self.rank == 1:
            return ((2 * np.arange(count) + 1) / count - 1)[:, None]
        azimuths = np.linspace(
            0, 2 * np.pi, min(int(HORIZON_POINTS / self.beamwidth + ROUND_UP), count), False
        )
        horizon = np.column_stack([np.cos(azimuths), np.sin(azimuths), 0 * azimuths]) @ self.axes.T
        return np.vstack([sunflower(count, self.rank)[:, : self.rank], horizon])

    @cached_property
    def _beamformer(self) -> ComplexArray:
        """Return the grid's conjugate steering vectors as rows, in single precision for speed."""
        phases = self.grid.astype(np.float32) @ self.radians.T.astype(np.float32)
        return np.asarray((np.cos(phases) - 1j * np.sin(phases)) * self.weights.astype(np.float32))

    def best_addition(self, residual: ComplexArray, basis: ComplexArray) -> RealArray:
        """Return the point whose wave explains most of `residual`, beside the waves so far.

        It maximizes |a^H E|^2 / (1 - |a^H Q|^2), the greedy step of orthogonal least squares. E is
        the (elements, components) residual, and Q the orthonormal `basis` of those waves.
        """
        both = np.hstack([residual / max(float(np.linalg.norm(residual)), TINY), basis])

        def gains(beams: ComplexArray) -> RealArray:
            taken, shared = np.split(power(beams), [residual.shape[1]], axis=1)
            return np.asarray(taken.sum(axis=1) / (PADDED_UNIT_POWER - shared.sum(axis=1)))

        coarse = gains(self._beamformer @ both.astype(np.complex64))
        offsets = self._spacing / SUBGRID * np.array(list(product((0, -1, 1), repeat=self.rank)))
        near = self.grid[np.argsort(-coarse)[:REFINED_PEAKS], None] + offsets
        near = self.confined(near.reshape(-1, self.rank))
        return np.asarray(near[gains(self.atoms(near).conj().T @ both).argmax()])

    def aliases(self, point: RealArray) -> RealArray:
        """Return the point and its grating lobes, as (lobes, rank).

        Those past endfire are left out, unless no other remains.
        """
        wave = np.exp(1j * (self.radians @ point))
        flattened = (wave / self.weights / len(wave)).astype(np.complex64)
        near = self.grid[np.abs(self._beamformer @ flattened) > LOBE_CANDIDATE]
        near = near[np.linalg.norm(near - point, axis=1) > MAIN_LOBE_BEAMWIDTHS * self.beamwidth]
        centred = self.radians - self.radians.mean(axis=0)
        for _ in range(LOBE_STEPS if len(near) else 0):
            ratios = wave * np.exp(-1j * near @ self.radians.T)
            phases = np.angle(ratios * ratios.mean(axis=1, keepdims=True).conj())
            jacobians = self.tangents(near) @ centred.T
            hessians = jacobians @ jacobians.swapaxes(1, 2) + RIDGE * np.eye(self.angles_seen)
            near = self.moved(
                near, np.linalg.solve(hessians, jacobians @ phases[:, :, None])[:, :, 0]
            )
        near = near[self.correlation(near, point[None])[:, 0] > GRATING_LOBE]
        lobes = [point]
        while len(
            near := near[
                np.linalg.norm(near - lobes[-1], axis=1) > self.beamwidth / LOBES_PER_BEAMWIDTH
            ]
        ):
            # Only a dip between the two makes another lobe of it.
            between = point + np.linspace(0, 1, DIP_SAMPLES)[:, None] ** DIP_CROWDING * (
                near[0] - point
            )
            if self.rank == SOLID or self.correlation(between, point[None]).min() < GRATING_LOBE:
                lobes.append(near[0])
            near = near[1:]
        lengths = np.linalg.norm(lobes, axis=1)
        return np.asarray(
            np.array(lobes)[
                lengths <= max(1 + ENDFIRE_LOBE_BEAMWIDTHS * self.beamwidth, lengths.min())
            ]
        )

    def directions(self, point: RealArray) -> RealArray:
        """Return the (images, 3) unit vectors that give this point.

        A line sees a whole cone alike. Of that, the two directions nearest the horizon are given.
        """
        seen = point @ self.axes / max(float(np.linalg.norm(point)), 1.0)
        if self.rank == SOLID:
            return np.asarray(seen[None])
        unseen = np.sqrt(max(1 - seen @ seen, 0.0))
        if self.rank == 2:
            return np.asarray(seen + np.outer([1, -1], unseen * np.cross(*self.axes)))
        across = np.cross([0, 0, 1], self.axes[0])
        across /= np.linalg.norm(across)
        upward = np.cross(self.axes[0], across)
        rise = np.clip(-seen[2] / upward[2], -unseen, unseen)
        sideways = np.sqrt(max(unseen**2 - rise**2, 0.0))
        return np.asarray(seen + rise * upward + np.outer([1, -1], sideways * across))
