"""The uniform line array.

a(beta)_n = exp(-2 pi i beta n), where beta = (d / lambda) sin(alpha) is the phase shift in
cycles per element. alpha is measured from broadside, and is positive when the wave reaches
element 0 first.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import ComplexArray, RealArray

SPEED_OF_LIGHT_M_S = 299_792_458.0


def steering(elements: int, phase_shifts: ArrayLike) -> ComplexArray:
    """Steering vectors as columns: (elements, len(phase_shifts))."""
    cycles = np.outer(np.arange(elements), np.asarray(phase_shifts))
    vectors: ComplexArray = np.exp(-2j * np.pi * cycles)
    return vectors


def wrap(phase_shifts: ArrayLike) -> RealArray:
    """The same phase shifts in [-0.5, 0.5)."""
    wrapped = (np.asarray(phase_shifts, dtype=float) + 0.5) % 1.0 - 0.5
    return np.where(wrapped >= 0.5, -0.5, wrapped)  # The remainder can round up to 1.


@dataclass(frozen=True)
class UniformLine:
    """Equally spaced elements on a line."""

    elements: int
    spacing_wavelengths: float = 0.5

    @classmethod
    def from_metres(cls, elements: int, spacing_m: float, carrier_hz: float) -> "UniformLine":
        return cls(elements, spacing_m * carrier_hz / SPEED_OF_LIGHT_M_S)

    def phase_shifts(self, angles_deg: ArrayLike) -> RealArray:
        return wrap(self.spacing_wavelengths * np.sin(np.radians(angles_deg)))

    def angles_deg(self, phase_shifts: ArrayLike) -> RealArray:
        """The angle nearest broadside for each phase shift; endfire where none gives it."""
        sines = np.clip(wrap(phase_shifts) / self.spacing_wavelengths, -1.0, 1.0)
        angles: RealArray = np.degrees(np.arcsin(sines))
        return angles

    def steering(self, angles_deg: ArrayLike) -> ComplexArray:
        return steering(self.elements, self.phase_shifts(angles_deg))
