"""This module defines one transmitter's channel to the array, which every channel model gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from analysis.array.geometry import Geometry, PlacedArray, steering
from analysis.numerics import ComplexArray, RealArray
from analysis.simulation.polarization import polarization_gains

#: From azimuths and elevations in degrees, each (n,), to the array's (elements, n) responses.
Toward = Callable[[RealArray, RealArray], ComplexArray]


def ideal_response(
    array: Geometry, azimuths_deg: RealArray, elevations_deg: RealArray
) -> ComplexArray:
    """Return the (elements, n) responses of isotropic elements that are exactly in place.

    With the array fixed, this is a `Toward`.
    """
    azimuths, elevations = np.radians(azimuths_deg), np.radians(elevations_deg)
    along, ahead = np.cos(elevations) * np.sin(azimuths), np.cos(elevations) * np.cos(azimuths)
    if isinstance(array, PlacedArray):
        return array.toward(np.column_stack([-along, ahead, np.sin(elevations)]))
    return steering(array.elements, array.spacing_wavelengths * along)


@dataclass(frozen=True)
class Link:
    """A Link is one transmitter's channel, with a mean power of 1 on each element.

    It is made of paths, each of which is a bundle of rays with one delay.

    rays: (elements, paths, rays of a path), each ray's response at time 0.
    delays_s: (paths,).
    doppler_shares: (paths, rays of a path), each ray's Doppler shift over the greatest possible.
    xpr_db: the rays' co-polar power over their cross-polar, with which a cell spreads them over two
        polarizations. It is None if `rays` has them already.
    direct: the first path is the line of sight.
    """

    rays: ComplexArray
    delays_s: RealArray
    doppler_shares: RealArray
    xpr_db: float | None = None
    direct: bool = False

    def polarized(self, rng: np.random.Generator, polarization: tuple[int, ...]) -> "Link":
        """Return the link as elements of those polarizations hear it."""
        if self.xpr_db is None:
            return self
        shape = self.rays.shape[1], self.rays.shape[2]
        gains = polarization_gains(rng, polarization, shape, self.xpr_db, self.direct)
        return replace(self, rays=self.rays * gains, xpr_db=None)

    def gains(self, moved_wavelengths: float = 0.0) -> ComplexArray:
        """Return the (elements, paths) gains once the transmitter has moved that far.

        Each ray is multiplied by exp(2 pi i m s), where s is its Doppler share, and the distance m
        in wavelengths is the greatest Doppler shift times the time.
        """
        phasors = np.exp(2j * np.pi * moved_wavelengths * self.doppler_shares)
        return np.asarray(np.einsum("epr,pr->ep", self.rays, phasors))


def frequency_response(
    gains: ComplexArray, delays: RealArray, frequencies: RealArray
) -> ComplexArray:
    """Return H(f) = sum_p g_p exp(-2 pi i f tau_p), as (..., elements, frequencies).

    The gains g are (..., elements, paths), and the delays tau are (..., paths). The units are
    seconds and hertz, or samples and cycles per sample.
    """
    return np.asarray(gains @ np.exp(-2j * np.pi * delays[..., None] * frequencies))


def draw_elevations(rng: np.random.Generator, most_deg: float, count: int) -> RealArray:
    """Return elevations that lie evenly within ±`most_deg`. Level rays take no draw."""
    return rng.uniform(-most_deg, most_deg, count) if most_deg else np.zeros(count)


def scattered_dopplers(rng: np.random.Generator, *shape: int) -> RealArray:
    """Return the Doppler shares cos(theta) of rays that leave at uniform angles theta.

    This is Clarke's textbook model.
    """
    return np.asarray(np.cos(rng.uniform(0, 2 * np.pi, shape)))


class ChannelModel(Protocol):
    """A ChannelModel draws the links of the user and of the interferers."""

    def draw(
        self,
        rng: np.random.Generator,
        toward: Toward,
        user_bearing_deg: float | None,
        bearings_deg: RealArray,
    ) -> list[Link]:
        """Return the user's link, and then one for each of `bearings_deg`.

        If `user_bearing_deg` is None, the user may be anywhere.
        """
