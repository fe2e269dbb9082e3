"""These helpers read seeded lines with known faults from several angles."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from analysis.numerics import complex_normal
from calibration import Placement, Setup, combine_angles, measure
from calibration.hybrid.chains import rearranged

CARRIER_HZ = 299792458.0  # A wavelength is one metre.
NOISE_RAD = 1e-3
FAULTS = {
    "sound": {},
    "drifting": {"drift_deg": 2},
    "misplaced": {"offsets": 0.02},
    "coupled": {"coupling": 0.12},
    "misplaced and coupled": {"offsets": 0.02, "coupling": 0.12},
}


@cache
def _template():
    rng = np.random.default_rng(0)
    samples = complex_normal(rng, 512) + 0.01 * complex_normal(rng, 2, 512)
    made = measure(samples, Setup(2, 0.5, CARRIER_HZ, 1e3), Placement())
    return replace(made, ripple=np.ones_like(made.ripple), warnings=())


class Line:
    """A Line is a half-wavelength array with random gains, and the faults that are asked for."""

    def __init__(self, rng, elements, offsets=0.0, coupling=0.0, drift_deg=0.0):
        self.rng, self.drift = rng, np.radians(drift_deg)
        self.setup, index = Setup(elements, 0.5, CARRIER_HZ, 1e3), np.arange(elements)
        self.gains = np.exp(0.1 * rng.normal(size=elements) + 2j * np.pi * rng.random(elements))
        self.x, self.y = offsets * rng.normal(size=(2, elements)) + [index / 2, 0 * index]
        apart = abs(index[:, None] - index)
        share = coupling * np.exp(2j * np.pi * (rng.random() - apart / 2)) / apart.clip(1) ** 2
        self.mixing = np.where(apart, share, 1)

    def raw(self, angles_deg):
        """Return the (elements, angles) responses that the channels deliver."""
        angles = np.radians(angles_deg)
        paths = np.outer(self.x, np.sin(angles)) - np.outer(self.y, np.cos(angles))
        return self.gains[:, None] * (self.mixing @ np.exp(-2j * np.pi * paths))

    def reading(self, angle_deg, factors=1.0):
        """Return what `measure` gives for a reference there, without the time that it takes."""
        count = self.setup.elements
        errors = self.rng.normal(size=(3, count)).T @ [NOISE_RAD, 1j * NOISE_RAD, 1j * self.drift]
        gain = (self.raw([angle_deg]) / self.setup.array.steering([angle_deg]))[:, 0]
        gain *= factors * np.exp(errors)
        blank = rearranged(_template(), np.zeros(count, dtype=int), self.setup)
        sigma = np.degrees(np.sqrt(2) * NOISE_RAD) * (np.arange(count) > 0)
        return replace(
            blank,
            gain=gain / gain[0],
            uncertainty={**blank.uncertainty, "phase_deg": sigma},
            placements=(Placement(float(angle_deg)),),
        )

    def null_depth_db(self, calibration):
        """Return what an ideal line's null leaves after the calibration, in the mean over ±60°."""
        angles = np.linspace(-60, 60, 41)
        seen, ideal = calibration.matrix(0.0) @ self.raw(angles), self.setup.array.steering(angles)
        correlation = abs((ideal.conj() * seen).mean(axis=0)) ** 2 / (abs(seen) ** 2).mean(axis=0)
        return 10 * np.log10(np.mean(1 - correlation))


@dataclass(frozen=True)
class Outcome:
    """An Outcome says how one combined calibration did.

    loss_db: its null depth against the mean of those that each reference gives alone.
    """

    loss_db: float
    phase_coverage: float
    gain_coverage: float
    reordered: bool


def trial(seed, faults):
    """Return the outcome for 2 to 9 angles, in a sector of any width, on 4 to 32 elements."""
    rng = np.random.default_rng(seed)
    line, count = Line(rng, rng.choice([4, 5, 8, 12, 16, 32]), **faults), 2 + seed % 8
    width = rng.uniform(8, 130)
    places = rng.permutation(np.append([0, 1], rng.random(count - 2)))
    readings = [line.reading(a) for a in rng.uniform(-65, 65 - width) + width * places]
    found = combine_angles(readings)
    alone = 10 * np.log10(np.mean([10 ** (line.null_depth_db(one) / 10) for one in readings]))
    error, sigma = (found.gain * line.gains[0] / line.gains)[1:], found.uncertainty
    return Outcome(
        line.null_depth_db(found) - alone,
        np.mean(abs(np.angle(error, deg=True)) <= 1.96 * sigma["phase_deg"][1:]),
        np.mean(abs(20 * np.log10(abs(error))) <= 1.96 * sigma["gain_db"][1:]),
        bool((found.manifold.order != np.arange(len(line.gains))).any()),
    )
