"""This module models a line whose elements may be coupled, misplaced or swapped."""

from dataclasses import dataclass

import numpy as np

from analysis.array.geometry import (
    SPEED_OF_LIGHT_M_S,
)
from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, power
from calibration.placement import Placement
from calibration.setup import Setup

#: The correction is fitted over so many angles for each element, several to a beamwidth.
ANGLES_PER_ELEMENT = 8
#: This share of the mean power keeps the correction small where the angles do not settle it.
DIAGONAL_LOADING = 0.02


@dataclass(frozen=True)
class Manifold:
    """A Manifold gives the array's response to a source, with the errors that were found.

    order: the element that each channel is really wired to.
    offsets_m: (elements, 2); each element from its place, along the line and toward broadside.
    coupling: how much of its first, second... neighbour's signal an element picks up.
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

    def _extra_paths_m(self, setup: Setup, placement: Placement) -> RealArray:
        return placement.extra_paths_m(setup.places_m + np.pad(self.offsets_m, ((0, 0), (0, 1))))

    def response(self, setup: Setup, placement: Placement) -> ComplexArray:
        """Return the (elements,) response at the channels' inputs, at the carrier.

        An element whose path is longer by d receives exp(-2 pi i d / lambda) / (1 + d / range). Its
        neighbours' signals are then coupled in, and the result is put in the channels' order.
        """
        if placement.splitter:
            return np.ones(setup.elements, dtype=complex)
        paths = self._extra_paths_m(setup, placement)
        spreading = 1 + paths / (placement.range_m or np.inf)
        arriving = np.exp(-2j * np.pi * paths / setup.wavelength_m) / spreading
        coupled: ComplexArray = arriving.copy()
        for distance, share in enumerate(self.coupling, start=1):
            coupled[distance:] += share * arriving[:-distance]
            coupled[:-distance] += share * arriving[distance:]
        return coupled[self.order]

    def travel_samples(self, setup: Setup, placement: Placement) -> RealArray:
        """Return how many samples later the reference reaches each channel than the centre."""
        seconds = self._extra_paths_m(setup, placement)[self.order] / SPEED_OF_LIGHT_M_S
        return seconds * setup.sample_rate_hz

    def straightening(self, setup: Setup, live: BoolArray) -> ComplexArray:
        """Return the (elements, elements) matrix that makes the live channels most like a line.

        It is I + D, where D minimizes |(I + D) A - A_ideal|^2 over all angles, with diagonal
        loading. The columns of A are this manifold's responses.

        Each angle keeps its own gain. Most of what coupling does is such a gain, and undoing that
        would only colour the noise.
        """
        angles = np.degrees(np.arcsin(np.linspace(-1, 1, ANGLES_PER_ELEMENT * setup.elements + 1)))
        actual = np.column_stack([self.response(setup, Placement(a)) for a in angles])[live]
        ideal = setup.array.steering(angles)[self.order][live]
        target = ideal * (ideal.conj() * actual).mean(axis=0)
        gram = actual @ actual.conj().T
        loading = DIAGONAL_LOADING * power(actual).sum() / len(actual) * np.eye(len(actual))
        change = np.linalg.solve(gram + loading, actual @ (target - actual).conj().T).conj().T
        matrix = np.zeros((setup.elements, setup.elements), dtype=complex)
        matrix[np.ix_(self.order[live], live)] = np.eye(len(actual)) + change
        return matrix
