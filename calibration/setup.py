"""This module describes the rig that a calibration belongs to, and tells when that has changed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.geometry import (
    EVEN_TOLERANCE,
    SPEED_OF_LIGHT_M_S,
    Geometry,
    PlacedArray,
    UniformLine,
)
from analysis.array.grid import Grid
from analysis.numerics import BoolArray, RealArray
from calibration.errors import CalibrationError

#: Radios round their settings by less than this share. A real retune is far larger.
RELATIVE_TOLERANCE = 1e-4
#: A gain that differs by less than this is the same setting, read back with rounding.
GAIN_TOLERANCE_DB = 0.1
#: A line within 8° of x, whose cosine this is, is taken to run along it.
ALONG_X_COSINE = 0.99


@dataclass(frozen=True)
class Setup:
    """A Setup names the array and the radio's settings for which a calibration holds.

    gains_db, radio: empty where they are not known, as in an imported recording.
    positions_m: each element's (x, y, z); empty for a uniform line.
    chain_of: the receive channel that each element is summed into; empty for a digital array.
    polarization: 0 or 1 for each element; empty if all have the same.
    """

    elements: int
    spacing_m: float
    carrier_hz: float
    sample_rate_hz: float
    gains_db: tuple[float, ...] = ()
    radio: str = ""
    positions_m: tuple[tuple[float, ...], ...] = ()
    chain_of: tuple[int, ...] = ()
    polarization: tuple[int, ...] = ()

    def of_chains(self) -> "Setup":
        """Return the setup of the receive channels, as if they were a digital array's."""
        if not self.chain_of:
            return self
        chains, pairs = (
            max(self.chain_of) + 1,
            set(zip(self.chain_of, self.polarization, strict=False)),
        )
        # The chains have polarizations only if none of them mixes the two.
        kinds = tuple(kind for _, kind in sorted(pairs)) if len(pairs) == chains else ()
        return replace(self, elements=chains, positions_m=(), chain_of=(), polarization=kinds)

    @property
    def is_analog(self) -> bool:
        """Return whether there is one RF chain, or one for each polarization."""
        chains = self.of_chains()
        return bool(self.chain_of) and chains.elements == len(chains.polarization_masks)

    @property
    def polarization_masks(self) -> BoolArray:
        """Return which elements have each polarization, as (1 or 2, elements)."""
        kinds = np.array(self.polarization or [0] * self.elements)
        return np.asarray(np.unique(kinds)[:, None] == kinds)

    @property
    def array(self) -> Geometry:
        """Return the array's geometry, in wavelengths at the carrier."""
        if self.positions_m:
            return PlacedArray.of(np.array(self.positions_m) / self.wavelength_m, self.polarization)
        return UniformLine.from_metres(self.elements, self.spacing_m, self.carrier_hz)

    @cached_property
    def grid(self) -> Grid | None:
        """Return the even line or panel that the elements fill, or None if they fill none."""
        return self.array.grid

    @property
    def places_m(self) -> RealArray:
        """Return the elements' (elements, 3) positions about their centre."""
        line = np.outer(np.arange(self.elements), [self.spacing_m, 0, 0])
        places = np.array(self.positions_m) if self.positions_m else line
        return np.asarray(places - places.mean(axis=0))

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    def placed_at(
        self,
        positions_m: ArrayLike,
        tolerance: float = EVEN_TOLERANCE,
        *,
        polarization: ArrayLike = (),
    ) -> "Setup":
        """Return the setup with its elements there. If they run evenly along x, it is a line."""
        array = PlacedArray.of(positions_m, polarization)
        places, spacing = np.array(array.positions), array.even_spacing(tolerance)
        if spacing and places[1, 0] - places[0, 0] > ALONG_X_COSINE * spacing:
            return replace(self, spacing_m=spacing, positions_m=(), polarization=())
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        nearest = float(apart[apart > 0].min()) if apart.any() else self.spacing_m
        return replace(
            self, spacing_m=nearest, positions_m=array.positions, polarization=array.polarization
        )

    def differences(self, other: "Setup") -> list[str]:
        """Return, in words, each way in which this setup differs from the other.

        A difference that cannot be forced, in the number of elements or their chains, is raised.
        """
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
        if self.polarization != other.polarization:
            found.append("other polarizations")
        gains = zip(self.gains_db, other.gains_db, strict=False)
        changed = [(made, used) for made, used in gains if abs(made - used) > GAIN_TOLERANCE_DB]
        if changed:
            found.append("a gain of {:g} dB, not {:g} dB".format(*changed[0]))
        if self.radio and other.radio and self.radio != other.radio:
            found.append(f"the radio {self.radio}, not {other.radio}")
        return found
