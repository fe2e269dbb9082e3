"""This module draws uplinks from the clustered delay lines of 3GPP TR 38.901, section 7.7.1."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import RealArray
from analysis.simulation.channels.cdl_tables import PROFILES, RAY_OFFSETS
from analysis.simulation.channels.link import Link, Toward

#: These are the offsets of a cluster's 20 rays, in units of its spread.
_OFFSETS = np.outer(RAY_OFFSETS, [1, -1]).ravel()


@dataclass(frozen=True)
class Cdl:
    """A Cdl draws links from one of the profiles CDL-A to CDL-E.

    The profiles are for the downlink, so the array sees their angles of departure. A link is
    rotated so that the profile's azimuth 0 lies at its bearing. The angles at the terminal give the
    Doppler shifts, for level travel in a random direction.
    """

    profile: str
    delay_spread_s: float = 100e-9

    def draw(
        self,
        rng: np.random.Generator,
        toward: Toward,
        user_bearing_deg: float | None,
        bearings_deg: RealArray,
    ) -> list[Link]:
        user = rng.uniform(0, 360) if user_bearing_deg is None else user_bearing_deg
        return [self._link(rng, toward, bearing) for bearing in (user, *bearings_deg)]

    def _link(self, rng: np.random.Generator, toward: Toward, bearing_deg: float) -> Link:
        profile = PROFILES[self.profile]
        clusters = np.array(profile.clusters)
        shape = len(clusters), len(_OFFSETS)
        # Each of the four angles takes the offsets in an order of its own (step 2).
        offsets = rng.permuted(np.broadcast_to(_OFFSETS, (4, *shape)), axis=2)
        offsets *= np.reshape(profile.spreads_deg, (4, 1, 1))
        powers = 10 ** (clusters[:, 1:2] / 10)
        gains = np.sqrt(powers / powers.sum() / shape[1]) * np.exp(2j * np.pi * rng.random(shape))
        if profile.line_of_sight:  # The first row is one ray, which has all of that row's power.
            offsets[:, 0] = 0
            gains[0] *= np.sqrt(shape[1]) * (np.arange(shape[1]) == 0)
        azimuths, zeniths, far_azimuths, far_zeniths = clusters.T[2:, :, None] + offsets
        responses = toward((azimuths + bearing_deg).ravel(), 90 - zeniths.ravel())
        heading = np.radians(far_azimuths - rng.uniform(0, 360))
        return Link(
            responses.reshape(-1, *shape) * gains,
            self.delay_spread_s * clusters[:, 0],
            np.sin(np.radians(far_zeniths)) * np.cos(heading),
            profile.xpr_db,
            profile.line_of_sight,
        )
