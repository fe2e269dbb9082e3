"""This module models a line or a panel whose elements may be coupled, misplaced or swapped."""

from dataclasses import dataclass

import numpy as np

from analysis.array.geometry import SPEED_OF_LIGHT_M_S, sunflower
from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, power
from calibration.placement import Placement
from calibration.setup import Setup

#: The correction is fitted over so many angles for each element, several to a beamwidth.
ANGLES_PER_ELEMENT = 8
#: This share of the mean power keeps the correction small where the angles do not settle it.
DIAGONAL_LOADING = 0.02
#: On a line, coupling is fitted to so many neighbours on each side. It falls quickly with distance.
LINE_NEIGHBOURS = 4
#: On a panel it is fitted to the neighbours that are so many columns and rows away.
PANEL_NEIGHBOURS = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (2, 1), (1, 2), (2, 2), (3, 0), (0, 3))


def is_panel(setup: Setup) -> bool:
    """Return whether the elements fill a grid of columns and rows."""
    return setup.grid is not None and len(setup.grid.shape) == 2


def neighbours(setup: Setup) -> IntArray:
    """Return the (neighbours, axes) steps along the grid at which elements may be coupled."""
    if is_panel(setup):
        return np.array(PANEL_NEIGHBOURS)
    places = setup.elements // len(setup.polarization_masks)
    return np.arange(1, min(LINE_NEIGHBOURS + 1, places))[:, None]


@dataclass(frozen=True)
class Manifold:
    """A Manifold gives the array's response to a source, with the errors that were found.

    order: the element that each channel is really wired to.
    offsets_m: (elements, 2 or 3); each element from its place, in x, y and on a panel z.
    coupling: how much of the signal of each of its `neighbours` an element picks up. With two
        polarizations there is a row for each, and none between them.
    """

    order: IntArray
    offsets_m: RealArray
    coupling: ComplexArray

    @classmethod
    def ideal(cls, elements: int) -> "Manifold":
        """Return the manifold of an array with no errors."""
        return cls(np.arange(elements), np.zeros((elements, 2)), np.zeros(0, dtype=complex))

    @property
    def is_ideal(self) -> bool:
        in_order = np.array_equal(self.order, np.arange(len(self.order)))
        return in_order and not self.offsets_m.any() and not self.coupling.any()

    def coupling_matrix(self, setup: Setup) -> ComplexArray:
        """Return the (elements, elements) matrix from what arrives to what the elements give."""
        matrix, grid = np.eye(setup.elements, dtype=complex), setup.grid
        if grid is None or not self.coupling.any():
            return matrix
        steps = neighbours(setup)[: self.coupling.shape[-1]]
        shares = np.zeros((grid.polarizations, *np.maximum(grid.shape, steps.max() + 1)), complex)
        shares[:, *steps.T] = self.coupling
        kinds, apart = grid.polarization[:, None], np.abs(grid.places[:, None] - grid.places)
        return np.asarray(matrix + shares[kinds, *np.moveaxis(apart, 2, 0)] * (kinds == kinds.T))

    def _places_m(self, setup: Setup) -> RealArray:
        missing = 3 - self.offsets_m.shape[1]
        return np.asarray(setup.places_m + np.pad(self.offsets_m, ((0, 0), (0, missing))))

    def response(self, setup: Setup, placement: Placement) -> ComplexArray:
        """Return the (elements,) response at the channels' inputs, at the carrier.

        An element whose path is longer by d receives exp(-2 pi i d / lambda) / (1 + d / range). Its
        neighbours' signals are then coupled in, and the result is put in the channels' order.
        """
        if placement.splitter:
            return np.ones(setup.elements, dtype=complex)
        paths = placement.extra_paths_m(self._places_m(setup))
        spreading = 1 + paths / (placement.range_m or np.inf)
        arriving = np.exp(-2j * np.pi * paths / setup.wavelength_m) / spreading
        coupled = self.coupling_matrix(setup) @ arriving if self.coupling.any() else arriving
        return np.asarray(coupled[self.order])

    def travel_samples(self, setup: Setup, placement: Placement) -> RealArray:
        """Return how many samples later the reference reaches each channel than the centre."""
        seconds = placement.extra_paths_m(self._places_m(setup))[self.order] / SPEED_OF_LIGHT_M_S
        return seconds * setup.sample_rate_hz

    def straightening(self, setup: Setup, live: BoolArray) -> ComplexArray:
        """Return the (elements, elements) matrix that brings the live channels nearest the ideal.

        It is I + D, where D minimizes |(I + D) A - A_ideal|^2 over all directions in front, with
        diagonal loading. The columns of A are this manifold's responses. Each polarization has a
        D of its own.

        Each direction keeps its own gain. Most of what coupling does is such a gain, and undoing
        that would only colour the noise.
        """
        wavenumbers = 2j * np.pi / setup.wavelength_m * _front_directions(setup).T
        responses = self.coupling_matrix(setup) @ np.exp(self._places_m(setup) @ wavenumbers)
        plane_waves = np.exp(setup.places_m @ wavenumbers)
        matrix = np.zeros((setup.elements, setup.elements), dtype=complex)
        for own in filter(np.any, live & setup.polarization_masks):
            actual, ideal = responses[self.order[own]], plane_waves[self.order[own]]
            target = ideal * (ideal.conj() * actual).mean(axis=0)
            gram = actual @ actual.conj().T
            loading = DIAGONAL_LOADING * power(actual).sum() / len(actual) * np.eye(len(actual))
            change = np.linalg.solve(gram + loading, actual @ (target - actual).conj().T).conj().T
            matrix[np.ix_(self.order[own], own)] = np.eye(len(actual)) + change
        return matrix


def _front_directions(setup: Setup) -> RealArray:
    """Return (n, 3) unit vectors in front of the array, spread evenly in what it sees of them."""
    count = ANGLES_PER_ELEMENT * setup.elements + 1
    if is_panel(setup):
        return sunflower(count, 2)[:, [0, 2, 1]]
    sines = np.linspace(-1, 1, count)
    return np.column_stack([sines, np.sqrt(1 - sines**2), 0 * sines])
