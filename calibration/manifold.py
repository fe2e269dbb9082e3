"""How the array answers a source: ideally, or with its elements coupled, misplaced or swapped."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.geometry import SPEED_OF_LIGHT_M_S, Geometry, PlacedArray, UniformLine
from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, power
from calibration.errors import CalibrationError

RELATIVE_TOLERANCE = 1e-4  # Radios round their settings; a real retune is far larger.
GAIN_TOLERANCE_DB = 0.1
NEAR_ENDFIRE_DEG = 80.0


@dataclass(frozen=True)
class Setup:
    """The array and the radio's settings, for which a calibration holds.

    gains_db, radio: empty where they are not known, as in an imported recording.
    positions_m: each element's (x, y, z); empty for a uniform line.
    chain_of: the receive channel that each element is summed into; empty for a digital array.
    """

    elements: int
    spacing_m: float
    carrier_hz: float
    sample_rate_hz: float
    gains_db: tuple[float, ...] = ()
    radio: str = ""
    positions_m: tuple[tuple[float, ...], ...] = ()
    chain_of: tuple[int, ...] = ()

    def of_chains(self) -> "Setup":
        """The receive channels, as if they were a digital array's."""
        if not self.chain_of:
            return self
        return replace(self, elements=max(self.chain_of) + 1, positions_m=(), chain_of=())

    @property
    def array(self) -> Geometry:
        if self.positions_m:
            return PlacedArray.of(np.array(self.positions_m) / self.wavelength_m)
        return UniformLine.from_metres(self.elements, self.spacing_m, self.carrier_hz)

    @property
    def places_m(self) -> RealArray:
        """(elements, 3), about the centre."""
        line = np.outer(np.arange(self.elements), [self.spacing_m, 0, 0])
        places = np.array(self.positions_m) if self.positions_m else line
        return np.asarray(places - places.mean(axis=0))

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    def placed_at(self, positions_m: ArrayLike, tolerance: float = 1e-3) -> "Setup":
        """With these elements. If they run evenly along x, that is a uniform line."""
        array = PlacedArray.of(positions_m)
        places, spacing = np.array(array.positions), array.even_spacing(tolerance)
        if spacing and places[1, 0] - places[0, 0] > 0.99 * spacing:
            return replace(self, spacing_m=spacing, positions_m=())
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        return replace(self, spacing_m=float(apart[apart > 0].min()), positions_m=array.positions)

    def differences(self, other: "Setup") -> list[str]:
        """How a calibration made with this setup misfits the other, in words."""
        if self.elements != other.elements:
            raise CalibrationError(
                f"The calibration is for an array of {self.elements} elements, and this one has "
                f"{other.elements}. Run `testbed calibrate` on this array."
            )
        if self.chain_of != other.chain_of:
            made, used = (
                f"summed into the channels {list(s.chain_of)}" if s.chain_of else "digital"
                for s in (self, other)
            )
            raise CalibrationError(
                f"The calibration is for an array that is {made}, and this one is {used}. "
                "Run `testbed calibrate` on this array."
            )
        found = [
            f"{name} of {made:.6g} {unit}, not {used:.6g} {unit}"
            for name, unit, made, used in (
                ("a carrier frequency", "Hz", self.carrier_hz, other.carrier_hz),
                ("a sample rate", "Hz", self.sample_rate_hz, other.sample_rate_hz),
                ("an element spacing", "m", self.spacing_m, other.spacing_m),
            )
            if abs(made - used) > RELATIVE_TOLERANCE * used
        ]
        moved = np.abs(self.places_m - other.places_m).max() > RELATIVE_TOLERANCE * self.spacing_m
        if moved and (self.positions_m or other.positions_m):
            found.append("other element positions")
        gains = zip(self.gains_db, other.gains_db, strict=False)
        changed = [(made, used) for made, used in gains if abs(made - used) > GAIN_TOLERANCE_DB]
        if changed:
            found.append("a gain of {:g} dB, not {:g} dB".format(*changed[0]))
        if self.radio and other.radio and self.radio != other.radio:
            found.append(f"the radio {self.radio}, not {other.radio}")
        return found


@dataclass(frozen=True)
class Placement:
    """Where the reference is: over the air, or wired to every input through a splitter.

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
        """The unit vector (x, y, z) from the array to the source; zero for a splitter."""
        azimuth, elevation = np.radians([self.angle_deg, self.elevation_deg])
        level = np.cos(elevation) * np.array([-np.sin(azimuth), np.cos(azimuth)])
        return np.asarray(np.append(level, np.sin(elevation)) * (not self.splitter))

    @property
    def off_broadside_deg(self) -> float:
        """The one angle that a line along x can see."""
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
        is_line = extents[1:].max() < 0.02 * extents[0]
        if not is_line or abs(self.off_broadside_deg) < NEAR_ENDFIRE_DEG - 1e-9:
            return []
        return [
            f"A reference at {self.angle_deg:g}° lies along the array's axis (endfire), because "
            "angles here are from broadside. Some other tools call broadside 90°. If the source "
            "was in front of the array, calibrate again with an angle of 0."
        ]

    def extra_paths_m(self, positions_m: RealArray) -> RealArray:
        """How much further each of (elements, 3) positions is from the source than the centre."""
        toward = self.toward
        if self.range_m is None:
            return np.asarray(-positions_m @ toward)
        distances = np.linalg.norm(self.range_m * toward - positions_m, axis=1)
        return np.asarray(distances - self.range_m)


@dataclass(frozen=True)
class Manifold:
    """order: the element that each channel is really wired to.

    offsets_m: (elements, 2); each element from its place, along the line and toward broadside.
    coupling: how much of its first, second... neighbour's signal an element picks up.
    """

    order: IntArray
    offsets_m: RealArray
    coupling: ComplexArray

    @classmethod
    def ideal(cls, elements: int) -> "Manifold":
        return cls(np.arange(elements), np.zeros((elements, 2)), np.zeros(0, dtype=complex))

    @property
    def is_ideal(self) -> bool:
        in_order = np.array_equal(self.order, np.arange(len(self.order)))
        return in_order and not self.offsets_m.any() and not self.coupling.any()

    def _extra_paths_m(self, setup: Setup, placement: Placement) -> RealArray:
        return placement.extra_paths_m(setup.places_m + np.pad(self.offsets_m, ((0, 0), (0, 1))))

    def response(self, setup: Setup, placement: Placement) -> ComplexArray:
        """At each channel's input, at the carrier."""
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
        seconds = self._extra_paths_m(setup, placement)[self.order] / SPEED_OF_LIGHT_M_S
        return seconds * setup.sample_rate_hz

    def straightening(self, setup: Setup, live: BoolArray) -> ComplexArray:
        """The matrix that takes the live channels nearest to an ideal line, over all angles.

        Each angle keeps its own gain. Most of what coupling does is such a gain, and undoing that
        would only colour the noise.
        """
        angles = np.degrees(np.arcsin(np.linspace(-1, 1, 8 * setup.elements + 1)))
        actual = np.column_stack([self.response(setup, Placement(a)) for a in angles])[live]
        ideal = setup.array.steering(angles)[self.order][live]
        target = ideal * (ideal.conj() * actual).mean(axis=0)
        gram = actual @ actual.conj().T
        loading = 0.02 * power(actual).sum() / len(actual) * np.eye(len(actual))
        change = np.linalg.solve(gram + loading, actual @ (target - actual).conj().T).conj().T
        matrix = np.zeros((setup.elements, setup.elements), dtype=complex)
        matrix[np.ix_(self.order[live], live)] = np.eye(len(actual)) + change
        return matrix
