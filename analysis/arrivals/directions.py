"""This module turns the points of an aperture into angles, and words what is ambiguous in them."""

from dataclasses import dataclass

import numpy as np

from analysis.array.aperture import SOLID, Aperture
from analysis.arrivals.stale import MovedBoard
from analysis.numerics import IntArray, RealArray, decibels, power

#: An elevation that is less certain than this would mislead, and is left out.
MAX_ELEVATION_ERROR_DEG = 10.0
#: That uncertainty is taken at so many standard deviations, so that it is seldom exceeded.
ELEVATION_SIGMAS = 3
#: An array within 3° of level, or of facing broadside, counts as such. This is that angle's sine.
ALIGNED_SINE = 0.05
#: Of an arrival's images, nearness to the horizon counts so many times as much as being in front.
PREFER_HORIZON = 2
#: This small weight breaks a tie between mirror images, in favour of the one above.
PREFER_ABOVE = 1e-3
#: This still smaller one breaks any tie that is left.
PREFER_LOW_X = 1e-6
#: A note names at most so many directions for one arrival, to stay readable.
LISTED_LOBES = 4
#: This stands in for no information, along an axis on which the array cannot see a move.
MIN_INFORMATION = 1e-9


@dataclass(frozen=True)
class Arrival:
    """An Arrival is a direction from which a signal reaches the array throughout a capture.

    azimuth_deg: from broadside, in (-180, 180]. Of two mirror images, the nearer to broadside.
    elevation_deg: None where the array cannot see it.
    level_db: its mean power on one element, over that element's noise.
    """

    azimuth_deg: float
    elevation_deg: float | None
    level_db: float


def ranked_angles(aperture: Aperture, point: RealArray) -> tuple[float, float, float]:
    """Return the likeliest image's sort key, lowest first, and its azimuth and elevation.

    Angles are in degrees. Sources are mostly near the horizon, in front of the array, and above it.
    """
    x, y, z = aperture.directions(point).T
    ranks = PREFER_HORIZON * np.abs(z) - y - PREFER_ABOVE * z + PREFER_LOW_X * x
    best = ranks.argmin()
    azimuth = 180 - (180 - np.degrees(np.arctan2(-x[best], y[best]))) % 360
    return float(ranks[best]), float(azimuth), float(np.degrees(np.arcsin(np.clip(z[best], -1, 1))))


def _is_level_plane(aperture: Aperture) -> bool:
    return aperture.rank == 2 and bool(np.abs(aperture.axes[:, 2]).max() < ALIGNED_SINE)


def arrival_at(aperture: Aperture, point: RealArray, variance: float, level_db: float) -> Arrival:
    """Return the arrival at a point, with its elevation only if the array can tell that.

    variance: of each entry of the unit steering vector, across its phase.
    """
    _, azimuth_deg, elevation_deg = ranked_angles(aperture, point)
    if aperture.rank == 1:
        return Arrival(azimuth_deg, None, level_db)
    tangents = aperture.tangents(point[None])[0]
    jacobian = tangents @ aperture.radians.T * aperture.weights
    information, axes = np.linalg.eigh(jacobian @ jacobian.T / variance)
    errors = (
        ELEVATION_SIGMAS * (axes / np.sqrt(np.maximum(information, MIN_INFORMATION))).T @ tangents
    )
    around = aperture.confined(point + np.vstack([errors, -errors]))
    error_deg = max(abs(ranked_angles(aperture, near)[2] - elevation_deg) for near in around)
    at_horizon = _is_level_plane(aperture) and np.linalg.norm(around, axis=1).max() >= 1
    seen = error_deg < MAX_ELEVATION_ERROR_DEG and not at_horizon
    return Arrival(azimuth_deg, elevation_deg if seen else None, level_db)


def grating_note(aperture: Aperture, lobes: list[RealArray]) -> str:
    """Return the sentence that names the other directions from which an arrival could come."""

    def named(point: RealArray) -> str:
        _, azimuth, elevation = ranked_angles(aperture, point)
        raised = aperture.rank > 1 and abs(elevation) > MAX_ELEVATION_ERROR_DEG
        return f"{azimuth:.0f}°" + (f" (elevation {elevation:.0f}°)" if raised else "")

    others = " or ".join(map(named, lobes[1:LISTED_LOBES])) + (
        ", among others" if len(lobes) > LISTED_LOBES else ""
    )
    return (
        f"The array has grating lobes: the arrival at {named(lobes[0])} "
        f"could as well come from {others}."
    )


def mirror_note(aperture: Aperture, found: list[Arrival]) -> str:
    """Return the sentence on the array's mirror ambiguity, or "" if none is needed.

    Nothing is said of front and back where the array faces broadside, as its user knows that.
    """
    if _is_level_plane(aperture):
        raised = any(arrival.elevation_deg is not None for arrival in found)
        return "A level array cannot tell above from below." if raised else ""
    if aperture.rank == SOLID or np.abs(aperture.axes[:, 1]).max() < ALIGNED_SINE:
        return ""
    shape = "line" if aperture.rank == 1 else "plane"
    return f"Each arrival could as well come from its mirror image in the array's {shape}."


def stale_note(aperture: Aperture, board: MovedBoard, channels: IntArray, rays: int) -> str:
    """Return the sentences which say that a moved board would look like so many coherent rays.

    rays: 0 if it explains a poor fit instead.
    """
    what = f"the data as well as these {rays} rays do" if rays else "the poor fit"
    moved = np.sort(channels[board.moved])
    which = f"channel {moved[0]}" if len(moved) == 1 else f"channels {moved[0]} to {moved[-1]}"
    lobes = (aperture.aliases(point) for point in board.points)
    azimuths = (min(ranked_angles(aperture, one) for one in each)[1] for each in lobes)
    sources = "one source" if len(board.points) == 1 else f"{len(board.points)} sources"
    return (
        f"A stale calibration explains {what}: {sources} at "
        f"{' and '.join(f'{azimuth:z.0f}°' for azimuth in azimuths)}, with {which} moved by "
        f"{np.angle(board.factor, deg=True):+z.0f}° and {decibels(power(board.factor)):+z.1f} dB "
        "against the rest. Calibrate again to find out."
    )
