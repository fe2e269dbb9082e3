"""The survey gathers a capture's frames and reports their arrivals. See docs/angles.md."""

from dataclasses import dataclass

import numpy as np

from analysis.array.aperture import SOLID, Aperture
from analysis.array.geometry import Geometry, UniformLine
from analysis.array.response_table import UnplacedArray
from analysis.arrivals.model_selection import Waves
from analysis.arrivals.polarizations import elements_by_place
from analysis.arrivals.steadiness import Stretch, steady_waves
from analysis.arrivals.subspace import Subspace, noise_edge
from analysis.numerics import ComplexArray, RealArray, decibels, power

#: A capture is kept as so many stretches: enough to see a drift, in little memory. It is even.
MAX_STRETCHES = 8
#: No element is weighted as if it were quieter than the median by more than this, 3 dB.
MAX_QUIETNESS = 2
#: With few snapshots the noise edge exceeds N, the most that a correlation matrix's eigenvalue can
#: be. This share of N then counts as a signal.
CORRELATED_SHARE = 0.85
#: An rms phase error above this gets a note. It is several times what a calibration leaves.
POOR_PHASE_ERROR_DEG = 12.0
#: So does a fit that leaves more than this share of the power, which could hide another ray.
POOR_UNEXPLAINED_SHARE = 0.2

#: A calibration is taken to leave at least this rms error, when an elevation is judged.
LEAST_PHASE_ERROR_DEG = 2.0
#: An elevation that is less certain than this would mislead, and is left out.
MAX_ELEVATION_ERROR_DEG = 10.0
#: That uncertainty is taken at so many standard deviations, so that it is seldom exceeded.
ELEVATION_SIGMAS = 3
#: A line within 8° of the vertical, whose cosine this is, sees almost nothing of the azimuth.
UPRIGHT_COSINE = 0.99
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

#: This stands in for the power of an element that delivered only zeros.
MIN_POWER = 1e-12
#: This stands in for no information, along an axis on which the array cannot see a move.
MIN_INFORMATION = 1e-9

NOTHING = "No arrival stands above the noise."
UNPLACED = "No directions are given, because the positions of the elements are unknown."
CHANGING = (
    "No directions are given, because they change from frame to frame, "
    "or more signals come and go than the array can separate."
)
ONE_POLARIZATION = (
    "These are from one polarization alone, because too few live elements of the other share its "
    "places."
)
NOT_PLANE = (
    "The wavefronts fit plane waves poorly, so only the peak of a beam scan is given. "
    "Check the calibration, and the order and positions of the elements. "
    "There may also be more rays than the array can separate."
)
POOR_FIT = (
    "The wavefronts fit plane waves poorly, so the directions are rough and weaker rays may be "
    "missing. Reflections, a source close by or a stale calibration can cause this."
)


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


@dataclass(frozen=True)
class Arrivals:
    """Arrivals holds what the survey found in one capture.

    found: strongest first; empty if the scene changes or nothing is there.
    steady: False if the directions change from frame to frame.
    note: sentences for the user on why none is given, an ambiguity or a poor fit; or "".
    """

    found: tuple[Arrival, ...]
    steady: bool
    note: str


class ArrivalSurvey:
    """An ArrivalSurvey gathers a capture's frames in fixed memory, and finds their arrivals.

    noise_power: (elements,); infinite for an element that is to be left out.
    """

    def __init__(self, array: Geometry, noise_power: RealArray) -> None:
        if isinstance(array, UniformLine):
            positions = np.outer(np.arange(array.elements), [array.spacing_wavelengths, 0, 0])
        else:
            positions = np.array(array.positions)
        self._is_placed = not isinstance(array, UnplacedArray)
        noise = np.broadcast_to(np.asarray(noise_power, dtype=float), array.elements)
        second = np.array(array.polarization or [0] * array.elements, dtype=bool)
        live = np.isfinite(noise) & (noise > 0)
        self._rows = elements_by_place(positions, second, live)
        self._lacks_polarization = len(self._rows) < len(set(second[live]))
        self._positions, noises = positions[self._rows[0]], noise[self._rows]
        # Each polarization is scaled to the first one's noise, so that both count alike.
        usual = np.median(noises, axis=1) if noises.size else np.ones(len(noises))
        self._shares = usual[0] / usual / len(usual)
        self._noise = self._shares @ noises
        # A very quiet element is no better calibrated than the rest, so it must not outweigh them.
        floor = np.median(self._noise) / MAX_QUIETNESS if len(self._noise) else 0.0
        self._weights = np.maximum(self._noise, floor) ** -0.5
        # The stretches, and the loudest frame of each. `add` replaces both at once, so that
        # another thread may ask for the result.
        self._kept: tuple[list[Stretch], list[Stretch]] = [], []
        self._frames_in_stretch = 1

    def add(self, covariance: ComplexArray, count: int) -> None:
        """Add one frame's calibrated sample covariance, noise included, of `count` snapshots."""
        each = covariance[self._rows[:, :, None], self._rows[:, None]]
        live = np.tensordot(self._shares, each, 1) * np.outer(self._weights, self._weights)
        if count < 1 or not np.isfinite(live).all():
            return
        live[np.diag_indices(len(live))] += 1 - self._noise * self._weights**2
        frame = Stretch(live, count * len(each))
        stretches, loudest = ([*kept, frame] for kept in self._kept)
        if len(stretches) > 1 and stretches[-2].frames < self._frames_in_stretch:
            _join(stretches, loudest, len(stretches) - 2)
        elif len(stretches) > MAX_STRETCHES:
            for index in range(MAX_STRETCHES // 2):
                _join(stretches, loudest, index)
            self._frames_in_stretch *= 2
        self._kept = stretches, loudest

    def result(self) -> Arrivals:
        """Return the arrivals of the frames so far, or a note that says why there are none."""
        stretches, loudest = self._kept
        if not self._is_placed:
            return Arrivals((), True, UNPLACED)
        if not stretches:
            return Arrivals((), True, "No directions are given, because there are no frames.")
        if len(self._noise) < 2 or not np.ptp(self._positions, axis=0).any():
            return Arrivals((), True, "A direction needs two live elements in different places.")
        aperture = Aperture(self._positions, self._weights)
        if aperture.rank == 1 and abs(aperture.axes[0, 2]) > UPRIGHT_COSINE:
            return Arrivals((), True, "No directions are given: an upright line sees no azimuth.")
        steady, waves = steady_waves(aperture, stretches, loudest)
        if not steady:
            return Arrivals((), False, CHANGING)
        whole = Stretch.joined(stretches)
        if waves is None or not (waves.fitted or _is_correlated(whole)):
            return Arrivals((), True, NOTHING)
        return self._described(aperture, waves, whole.signal())

    def _described(self, aperture: Aperture, waves: Waves, signal: Subspace) -> Arrivals:
        """Return the waves as angles and levels, with notes on what is ambiguous or fits badly."""
        amplitudes = waves.amplitudes(signal.root)
        powers = waves.powers(signal)
        gains = power(waves.signatures).T @ (1 / (self._noise * self._weights**2))
        levels_db = decibels(powers * gains / len(self._noise))
        unexplained = power(signal.root - waves.signatures @ amplitudes).sum() / signal.powers.sum()
        found, notes = [], [ONE_POLARIZATION] if self._lacks_polarization else []
        if not waves.fitted:
            notes.append(NOT_PLANE)
        elif (
            np.degrees(waves.phase_error_rad) > POOR_PHASE_ERROR_DEG
            or unexplained > POOR_UNEXPLAINED_SHARE + len(self._noise) * signal.scatter[0]
        ):
            notes.append(POOR_FIT)
        for index in np.argsort(-levels_db):
            scatter = signal.scatter[np.abs(np.log(signal.powers / powers[index])).argmin()]
            error_rad = max(waves.phase_error_rad, np.radians(LEAST_PHASE_ERROR_DEG))
            variance = error_rad**2 / len(self._noise) + scatter / 2
            lobes = sorted(
                aperture.aliases(waves.points[index]), key=lambda p: _angles(aperture, p)
            )
            found.append(_arrival(aperture, lobes[0], variance, float(levels_db[index])))
            if len(lobes) > 1:
                notes.append(_grating_note(aperture, lobes))
        notes.append(_mirror_note(aperture, found))
        return Arrivals(tuple(found), True, " ".join(filter(None, notes)))


def _join(stretches: list[Stretch], loudest: list[Stretch], index: int) -> None:
    """Join the stretch at `index` with the next, in place, and keep the louder of their frames."""
    pair = slice(index, index + 2)
    stretches[pair] = [Stretch.joined(stretches[pair])]
    loudest[pair] = [max(loudest[pair], key=lambda frame: float(np.trace(frame.covariance).real))]


def _is_correlated(whole: Stretch) -> bool:
    """Return whether the elements share a signal, and not just more noise than was stated."""
    scale = np.maximum(whole.covariance.diagonal().real, MIN_POWER) ** -0.5
    largest = np.linalg.eigvalsh(whole.covariance * np.outer(scale, scale))[-1]
    return bool(largest > min(noise_edge(len(scale), whole.count), CORRELATED_SHARE * len(scale)))


def _angles(aperture: Aperture, point: RealArray) -> tuple[float, float, float]:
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


def _arrival(aperture: Aperture, point: RealArray, variance: float, level_db: float) -> Arrival:
    """Return the arrival at a point, with its elevation only if the array can tell that.

    variance: of each entry of the unit steering vector, across its phase.
    """
    _, azimuth_deg, elevation_deg = _angles(aperture, point)
    if aperture.rank == 1:
        return Arrival(azimuth_deg, None, level_db)
    tangents = aperture.tangents(point[None])[0]
    jacobian = tangents @ aperture.radians.T * aperture.weights
    information, axes = np.linalg.eigh(jacobian @ jacobian.T / variance)
    errors = (
        ELEVATION_SIGMAS * (axes / np.sqrt(np.maximum(information, MIN_INFORMATION))).T @ tangents
    )
    around = aperture.confined(point + np.vstack([errors, -errors]))
    error_deg = max(abs(_angles(aperture, near)[2] - elevation_deg) for near in around)
    at_horizon = _is_level_plane(aperture) and np.linalg.norm(around, axis=1).max() >= 1
    seen = error_deg < MAX_ELEVATION_ERROR_DEG and not at_horizon
    return Arrival(azimuth_deg, elevation_deg if seen else None, level_db)


def _grating_note(aperture: Aperture, lobes: list[RealArray]) -> str:
    """Return the sentence that names the other directions from which an arrival could come."""

    def named(point: RealArray) -> str:
        _, azimuth, elevation = _angles(aperture, point)
        raised = aperture.rank > 1 and abs(elevation) > MAX_ELEVATION_ERROR_DEG
        return f"{azimuth:.0f}°" + (f" (elevation {elevation:.0f}°)" if raised else "")

    others = " or ".join(map(named, lobes[1:LISTED_LOBES])) + (
        ", among others" if len(lobes) > LISTED_LOBES else ""
    )
    return (
        f"The array has grating lobes: the arrival at {named(lobes[0])} "
        f"could as well come from {others}."
    )


def _mirror_note(aperture: Aperture, found: list[Arrival]) -> str:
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
