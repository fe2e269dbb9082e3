"""The survey gathers a capture's frames and reports their arrivals. See docs/angles.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.array.aperture import Aperture
from analysis.array.geometry import Geometry, UniformLine
from analysis.array.response_table import UnplacedArray
from analysis.arrivals.directions import (
    Arrival,
    arrival_at,
    grating_note,
    mirror_note,
    ranked_angles,
    stale_note,
)
from analysis.arrivals.model_selection import Waves
from analysis.arrivals.polarizations import elements_by_place
from analysis.arrivals.spectrum import Spectrum, frequency_ratios
from analysis.arrivals.stale import moved_board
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
#: A signal's own wavelength gets a note if it moves an angle by more than this.
NOTED_SHIFT_DEG = 0.5
#: A line within 8° of the vertical, whose cosine this is, sees almost nothing of the azimuth.
UPRIGHT_COSINE = 0.99
#: This stands in for the power of an element that delivered only zeros.
MIN_POWER = 1e-12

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
class Arrivals:
    """Arrivals holds what the survey found in one capture.

    found: strongest first; empty if the scene changes or nothing is there.
    steady: False if the directions change from frame to frame.
    note: sentences for the user on why none is given, an ambiguity or a poor fit; or "".
    frequency_ratios: each arrival's frequency over the carrier, for which its angles allow.
    """

    found: tuple[Arrival, ...]
    steady: bool
    note: str
    frequency_ratios: tuple[float, ...] = ()


class ArrivalSurvey:
    """An ArrivalSurvey gathers a capture's frames in fixed memory, and finds their arrivals.

    noise_power: (elements,); infinite for an element that is to be left out.
    spectra: of the same calibrated elements. With none, each signal is taken to be on the carrier.
    """

    def __init__(
        self, array: Geometry, noise_power: RealArray, spectra: Sequence[Spectrum] = ()
    ) -> None:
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
        self._spectra = [
            replace(
                one,
                covariance=one.count * self._whitened(one.covariance / one.count),
                moment=self._weighted(one.moment),
            )
            for one in spectra
        ]

    def _weighted(self, matrix: ComplexArray) -> ComplexArray:
        """Return an (elements, elements) matrix for the live places, with their weights."""
        each = matrix[self._rows[:, :, None], self._rows[:, None]]
        return np.asarray(
            np.tensordot(self._shares, each, 1) * np.outer(self._weights, self._weights)
        )

    def _whitened(self, covariance: ComplexArray) -> ComplexArray:
        """Return the weighted covariance, with each place's noise made up to 1."""
        return np.asarray(self._weighted(covariance) + np.diag(1 - self._noise * self._weights**2))

    def add(self, covariance: ComplexArray, count: int) -> None:
        """Add one frame's calibrated sample covariance, noise included, of `count` snapshots."""
        live = self._whitened(covariance)
        if count < 1 or not np.isfinite(live).all():
            return
        frame = Stretch(live, count * len(self._rows))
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
        whole = Stretch.joined(stretches)
        signal = whole.signal()
        # The fit is made at the wavelength of the strongest component.
        strongest = frequency_ratios(self._spectra, signal.vectors[:, :1].conj().T)
        ratio = float(strongest[0]) if signal.rank else 1.0
        aperture = Aperture(ratio * self._positions, self._weights)
        if aperture.rank == 1 and abs(aperture.axes[0, 2]) > UPRIGHT_COSINE:
            return Arrivals((), True, "No directions are given: an upright line sees no azimuth.")
        steady, waves = steady_waves(aperture, stretches, loudest)
        if not steady:
            return Arrivals((), False, CHANGING)
        if waves is None or not (waves.fitted or _is_correlated(whole)):
            return Arrivals((), True, NOTHING)
        return self._described(aperture, ratio, waves, signal)

    def _described(
        self, aperture: Aperture, ratio: float, waves: Waves, signal: Subspace
    ) -> Arrivals:
        """Return the waves as angles and levels, with notes on what is ambiguous or fits badly.

        ratio: the frequency for which the aperture holds, over the carrier.
        """
        amplitudes = waves.amplitudes(signal.root)
        powers = waves.powers(signal)
        gains = power(waves.signatures).T @ (1 / (self._noise * self._weights**2))
        levels_db = decibels(powers * gains / len(self._noise))
        unexplained = power(signal.root - waves.signatures @ amplitudes).sum() / signal.powers.sum()
        found, notes = [], [ONE_POLARIZATION] if self._lacks_polarization else []
        is_poor = (
            np.degrees(waves.phase_error_rad) > POOR_PHASE_ERROR_DEG
            or unexplained > POOR_UNEXPLAINED_SHARE + len(self._noise) * signal.scatter[0]
        )
        if is_poor:  # So is every beam scan's peak.
            notes.append(POOR_FIT if waves.fitted else NOT_PLANE)
        are_rays, channels = 0 < waves.coherent_in < len(powers), self._rows[0]
        if are_rays or is_poor:
            shared = signal.leading(waves.coherent_in or len(powers))
            if board := moved_board(aperture, shared, waves.points if are_rays else None, channels):
                notes.append(stale_note(aperture, board, channels, len(powers) if are_rays else 0))
        order = np.argsort(-levels_db)
        ratios = frequency_ratios(self._spectra, np.linalg.pinv(waves.signatures))
        for index in order:
            scatter = signal.scatter[np.abs(np.log(signal.powers / powers[index])).argmin()]
            error_rad = max(waves.phase_error_rad, np.radians(LEAST_PHASE_ERROR_DEG))
            variance = error_rad**2 / len(self._noise) + scatter / 2
            points = aperture.aliases(waves.points[index])
            if ratios[index] != ratio:
                points = aperture.confined(points * ratio / ratios[index])
            lobes = sorted(points, key=lambda point: ranked_angles(aperture, point))
            found.append(arrival_at(aperture, lobes[0], variance, float(levels_db[index])))
            notes.append(_wavelength_note(aperture, lobes[0], ratios[index]))
            if len(lobes) > 1:
                notes.append(grating_note(aperture, lobes))
        notes.append(mirror_note(aperture, found))
        note = " ".join(filter(None, notes))
        return Arrivals(tuple(found), True, note, tuple(ratios[order].tolist()))


def _wavelength_note(aperture: Aperture, point: RealArray, ratio: float) -> str:
    """Return the sentence on an arrival so far off the carrier that its angle shows it, or ""."""
    own, at_carrier = (ranked_angles(aperture, one)[1] for one in (point, ratio * point))
    if abs(own - at_carrier) < NOTED_SHIFT_DEG:
        return ""
    return (
        f"The arrival at {own:z.0f}° is {abs(ratio - 1):.1%} {'above' if ratio > 1 else 'below'} "
        "the carrier frequency, and its angle is for its own wavelength. Beam scans use the "
        f"carrier's, and show it at {at_carrier:z.0f}°."
    )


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
