"""What an array of any shape can see of a direction.

A line sees one component of the unit vector toward a source, a plane sees two, and any other
array all three. Those components, along `Aperture.axes`, are called a point here.
"""

from functools import cached_property
from itertools import product

import numpy as np

from analysis.array.geometry import PlacedArray, sunflower
from analysis.numerics import ComplexArray, RealArray, power

QUICK_GRID_ENTRIES = 100_000  # A grid gets finer than two points a beamwidth only up to this size.
MAX_GRID_ENTRIES = 6_000_000
GRATING_LOBE = 0.97  # Steering vectors this alike are not told apart on a real array.


class Aperture:
    """positions: (elements, 3), in wavelengths. weights: (elements,), which whiten the noise."""

    def __init__(self, positions: RealArray, weights: RealArray) -> None:
        array = PlacedArray.of(positions)
        self.axes = array.axes()
        self.rank = len(self.axes)
        self.weights = weights / np.linalg.norm(weights)
        #: (elements, rank): the phase at each element is this times the point.
        self.radians = 2 * np.pi * (positions - self.weights**2 @ positions) @ self.axes.T
        #: In the units of a point, from the beam's peak to about its first null.
        self.beamwidth = 1 / (array.diameter() + 0.5)
        self.angles_seen = min(self.rank, 2)
        self.field_of_view = (2.0, np.pi, 4 * np.pi)[self.rank - 1]

    def atoms(self, points: RealArray) -> ComplexArray:
        """Whitened steering vectors of unit length, as columns, for (waves, rank) points."""
        return np.asarray(self.weights[:, None] * np.exp(1j * (self.radians @ points.T)))

    def likeness(self, points: RealArray, others: RealArray) -> RealArray:
        """(points, others): the magnitude of their steering vectors' correlation."""
        left, right = (np.exp(1j * (self.radians @ each.T)) for each in (points, others))
        return np.asarray(np.abs(left.conj().T @ right) / len(left))

    def tangents(self, points: RealArray) -> RealArray:
        """(waves, angles_seen, rank): the ways in which each point can move."""
        if self.rank < 3:
            return np.broadcast_to(np.eye(self.rank), (len(points), self.rank, self.rank))
        return np.asarray(np.linalg.svd(points[:, None, :])[2][:, 1:])

    def confined(self, points: RealArray) -> RealArray:
        """The nearest points that are directions. Errors may carry one a little past endfire."""
        lengths = np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), 1e-12)
        if self.rank == 3:
            return np.asarray(points / lengths)
        return np.asarray(points * np.minimum(1, (1 + 0.15 * self.beamwidth) / lengths))

    def moved(self, points: RealArray, steps: RealArray) -> RealArray:
        """steps: (waves, angles_seen), along the tangents. A long one is cut short."""
        lengths = np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
        steps = steps * np.minimum(1, 0.3 * self.beamwidth / lengths)
        return self.confined(points + (steps[:, :, None] * self.tangents(points)).sum(axis=1))

    @cached_property
    def _spacing(self) -> float:
        def for_entries(entries: int) -> float:
            cell = self.field_of_view * len(self.weights) / entries
            return float(cell ** (1 / self.angles_seen))

        wanted = np.clip(for_entries(QUICK_GRID_ENTRIES), self.beamwidth / 8, self.beamwidth / 2)
        return max(float(wanted), for_entries(MAX_GRID_ENTRIES))

    @cached_property
    def grid(self) -> RealArray:
        """(points, rank), over all that the array sees."""
        count = int(self.field_of_view / self._spacing**self.angles_seen + 0.99)
        if self.rank == 1:
            return ((2 * np.arange(count) + 1) / count - 1)[:, None]
        turns = np.linspace(0, 2 * np.pi, min(int(25 / self.beamwidth + 0.99), count), False)
        horizon = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]) @ self.axes.T
        return np.vstack([sunflower(count, self.rank)[:, : self.rank], horizon])

    @cached_property
    def _beamformer(self) -> ComplexArray:
        phases = self.grid.astype(np.float32) @ self.radians.T.astype(np.float32)
        return np.asarray((np.cos(phases) - 1j * np.sin(phases)) * self.weights.astype(np.float32))

    def best_addition(self, residual: ComplexArray, basis: ComplexArray) -> RealArray:
        """The point whose wave takes most from `residual`, beside the orthonormal `basis`."""
        both = np.hstack([residual / max(float(np.linalg.norm(residual)), 1e-300), basis])

        def gains(beams: ComplexArray) -> RealArray:
            taken, shared = np.split(power(beams), [residual.shape[1]], axis=1)
            return np.asarray(taken.sum(axis=1) / (1.01 - shared.sum(axis=1)))

        coarse = gains(self._beamformer @ both.astype(np.complex64))
        offsets = self._spacing / 3 * np.array(list(product((0, -1, 1), repeat=self.rank)))
        near = self.grid[np.argsort(-coarse)[:6], None] + offsets
        near = self.confined(near.reshape(-1, self.rank))
        return np.asarray(near[gains(self.atoms(near).conj().T @ both).argmax()])

    def aliases(self, point: RealArray) -> RealArray:
        """The point and its grating lobes, less those past endfire if any other is left."""
        wave = np.exp(1j * (self.radians @ point))
        flattened = (wave / self.weights / len(wave)).astype(np.complex64)
        near = self.grid[np.abs(self._beamformer @ flattened) > 0.6]
        near = near[np.linalg.norm(near - point, axis=1) > 0.7 * self.beamwidth]
        centred = self.radians - self.radians.mean(axis=0)
        for _ in range(3 if len(near) else 0):
            ratios = wave * np.exp(-1j * near @ self.radians.T)
            phases = np.angle(ratios * ratios.mean(axis=1, keepdims=True).conj())
            slopes = self.tangents(near) @ centred.T
            bends = slopes @ slopes.swapaxes(1, 2) + 1e-9 * np.eye(self.angles_seen)
            near = self.moved(near, np.linalg.solve(bends, slopes @ phases[:, :, None])[:, :, 0])
        near = near[self.likeness(near, point[None])[:, 0] > GRATING_LOBE]
        lobes = [point]
        while len(near := near[np.linalg.norm(near - lobes[-1], axis=1) > self.beamwidth / 2]):
            # Only a dip between the two makes another lobe of it.
            between = point + np.linspace(0, 1, 12)[:, None] ** 1.5 * (near[0] - point)
            if self.rank == 3 or self.likeness(between, point[None]).min() < GRATING_LOBE:
                lobes.append(near[0])
            near = near[1:]
        lengths = np.linalg.norm(lobes, axis=1)
        return np.asarray(np.array(lobes)[lengths <= max(1 + 0.02 * self.beamwidth, lengths.min())])

    def directions(self, point: RealArray) -> RealArray:
        """(images, 3): the unit vectors that give this point; on a line, those nearest level."""
        seen = point @ self.axes / max(float(np.linalg.norm(point)), 1.0)
        if self.rank == 3:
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
