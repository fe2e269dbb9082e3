"""This module draws the paper's rays, and gives each a delay of its own."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import RealArray, complex_normal
from analysis.simulation.channels.link import Link, Toward, draw_elevations, scattered_dopplers
from analysis.simulation.polarization import RAYS_XPR_DB


@dataclass(frozen=True)
class Rays:
    """Rays is a channel model of a few fading rays with equal mean power.

    Their delays are exponential, with the mean `delay_spread_s`.

    A neighbour's rays lie evenly within `spread_deg`, and the user's come from all around.
    All lie within `elevation_deg` of the horizon.
    """

    delay_spread_s: float = 100e-9
    rays: int = 3
    spread_deg: float = 30.0
    user_rays: int = 3
    elevation_deg: float = 0.0

    def draw(
        self,
        rng: np.random.Generator,
        toward: Toward,
        user_bearing_deg: float | None,
        bearings_deg: RealArray,
    ) -> list[Link]:
        user = rng.uniform(0, 360, self.user_rays)
        if user_bearing_deg is not None:
            user[0] = user_bearing_deg
        offsets = self.spread_deg * rng.uniform(-0.5, 0.5, (len(bearings_deg), self.rays))
        return [self._link(rng, toward, one) for one in (user, *(bearings_deg[:, None] + offsets))]

    def _link(self, rng: np.random.Generator, toward: Toward, azimuths_deg: RealArray) -> Link:
        count = len(azimuths_deg)
        elevations_deg = draw_elevations(rng, self.elevation_deg, count)
        gains = toward(azimuths_deg, elevations_deg) * complex_normal(rng, count) / np.sqrt(count)
        delays_s = rng.exponential(self.delay_spread_s, count)
        return Link(gains[:, :, None], delays_s, scattered_dopplers(rng, count, 1), RAYS_XPR_DB)
