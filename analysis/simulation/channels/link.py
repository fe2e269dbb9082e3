"""One transmitter's channel to the array, and what every channel model must give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from analysis.array.geometry import Geometry, PlacedArray, steering
from analysis.numerics import ComplexArray, RealArray

#: From azimuths and elevations in degrees, each (n,), to the array's (elements, n) responses.
Toward = Callable[[RealArray, RealArray], ComplexArray]


def ideal_response(
    array: Geometry, azimuths_deg: RealArray, elevations_deg: RealArray
) -> ComplexArray:
    """The `Toward` of isotropic elements that are exactly in their places."""
    azimuths, elevations = np.radians(azimuths_deg), np.radians(elevations_deg)
    along, ahead = np.cos(elevations) * np.sin(azimuths), np.cos(elevations) * np.cos(azimuths)
    if isinstance(array, PlacedArray):
        return array.toward(np.column_stack([-along, ahead, np.sin(elevations)]))
    return steering(array.elements, array.spacing_wavelengths * along)


@dataclass(frozen=True)
class Link:
    """A path is a bundle of rays with one delay. The mean power on an element is 1.

    rays: (elements, paths, rays of a path), each ray's response at time 0.
    delays_s: (paths,).
    doppler_shares: (paths, rays of a path), each ray's Doppler shift over the greatest possible.
    """

    rays: ComplexArray
    delays_s: RealArray
    doppler_shares: RealArray

    def gains(self, moved_wavelengths: float = 0.0) -> ComplexArray:
        """(elements, paths), once the transmitter has moved by its Doppler shift times the time."""
        turns = np.exp(2j * np.pi * moved_wavelengths * self.doppler_shares)
        return np.asarray(np.einsum("epr,pr->ep", self.rays, turns))


def frequency_response(
    gains: ComplexArray, delays: RealArray, frequencies: RealArray
) -> ComplexArray:
    """(..., elements, frequencies), from gains (..., elements, paths) and delays (..., paths).

    The units are seconds and hertz, or samples and cycles per sample.
    """
    return np.asarray(gains @ np.exp(-2j * np.pi * delays[..., None] * frequencies))


def scattered_dopplers(rng: np.random.Generator, *shape: int) -> RealArray:
    """Doppler shares of rays that leave the transmitter in any direction, as in Clarke's model."""
    return np.asarray(np.cos(rng.uniform(0, 2 * np.pi, shape)))


class ChannelModel(Protocol):
    def draw(
        self,
        rng: np.random.Generator,
        toward: Toward,
        user_bearing_deg: float | None,
        bearings_deg: RealArray,
    ) -> list[Link]:
        """The user's link, and then one for each bearing. With no bearing the user is anywhere."""
