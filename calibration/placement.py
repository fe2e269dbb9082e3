"""This module describes where the reference is, and how far it is from each element."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import RealArray
from calibration.errors import CalibrationError
from calibration.setup import Setup

#: Nobody calibrates a line from beyond this on purpose, so such an angle gets a warning.
NEAR_ENDFIRE_DEG = 80.0
#: An array that is thinner than this share of its length is a line.
LINE_THICKNESS = 0.02
#: This allows for rounding, so that an angle exactly at the limit counts as beyond it.
ROUNDING_DEG = 1e-9


@dataclass(frozen=True)
class Placement:
    """A Placement says where the reference is: over the air, or wired in through a splitter.

    angle_deg: the azimuth from broadside (y), positive toward low x.
    range_m: from the array's centre. No range means the far field.
    elevation_deg: above the plane of x and y.
    """

    angle_deg: float = 0.0
    range_m: float | None = None
    splitter: bool = False
    elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        if not -180 <= self.angle_deg <= 180:
            raise CalibrationError(
                f"The reference angle is {self.angle_deg:g}. Give degrees from broadside: "
                "between -90 and 90 on a uniform line, and between -180 and 180 on other arrays."
            )
        if not -90 <= self.elevation_deg <= 90:
            raise CalibrationError(
                f"The reference elevation is {self.elevation_deg:g}. Give degrees above the "
                "horizontal, between -90 and 90."
            )
        if self.range_m is not None and not 0 < self.range_m < np.inf:
            raise CalibrationError(f"The range is {self.range_m:g}. Give a distance in metres.")
        if self.splitter and (self.angle_deg or self.range_m or self.elevation_deg):
            raise CalibrationError(
                "A splitter has no angle or range, and no elevation. "
                "Give either the splitter or the position of a source."
            )

    def __str__(self) -> str:
        if self.splitter:
            return "through a splitter"
        elevation = f" (elevation {self.elevation_deg:g}°)" if self.elevation_deg else ""
        distance = f" and {self.range_m:g} m" if self.range_m else ""
        return f"at {self.angle_deg:g}°{elevation}{distance}"

    @property
    def toward(self) -> RealArray:
        """Return the unit vector (x, y, z) from the array to the source; zero for a splitter."""
        azimuth, elevation = np.radians([self.angle_deg, self.elevation_deg])
        level = np.cos(elevation) * np.array([-np.sin(azimuth), np.cos(azimuth)])
        return np.zeros(3) if self.splitter else np.append(level, np.sin(elevation))

    @property
    def off_broadside_deg(self) -> float:
        """Return the one angle that a line along x can see, asin(sin az cos el)."""
        return float(np.degrees(np.arcsin(-self.toward[0])))

    def check_seen_by(self, setup: Setup) -> list[str]:
        """Refuse a direction behind a uniform line, and return a warning for one along a line."""
        if abs(self.angle_deg) > 90 and not setup.positions_m:
            mirror = np.copysign(180, self.angle_deg) - self.angle_deg
            raise CalibrationError(
                f"The reference angle is {self.angle_deg:g}°, but a uniform line cannot tell front "
                "from back. Give degrees from broadside, between -90 and 90: a source behind the "
                f"line at {self.angle_deg:g}° is at {mirror:g}°."
            )
        extents = np.ptp(setup.places_m, axis=0)
        is_line = extents[1:].max() < LINE_THICKNESS * extents[0]
        if not is_line or abs(self.off_broadside_deg) < NEAR_ENDFIRE_DEG - ROUNDING_DEG:
            return []
        return [
            f"A reference at {self.angle_deg:g}° lies along the array's axis (endfire), because "
            "angles here are from broadside. Some other tools call broadside 90°. If the source "
            "was in front of the array, calibrate again with an angle of 0."
        ]

    def extra_paths_m(self, positions_m: RealArray) -> RealArray:
        """Return the path from the source to (elements, 3) positions, less that to the centre.

        That is |r u - p| - r for a source at the range r in the direction u, and -u . p from afar.
        """
        toward = self.toward
        if self.range_m is None:
            return np.asarray(-positions_m @ toward)
        distances = np.linalg.norm(self.range_m * toward - positions_m, axis=1)
        return np.asarray(distances - self.range_m)
