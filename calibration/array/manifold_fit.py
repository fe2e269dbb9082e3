"""This module fits the gains, positions and coupling for one wiring, by repeated linearization."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray
from calibration.array.posterior import Posterior, infer, refined
from calibration.manifold import Manifold, is_panel, neighbours
from calibration.placement import Placement
from calibration.setup import Setup

#: The errors are small, so the model is nearly linear and needs few rounds.
MAX_ROUNDS = 8
#: Within a narrower sector than this, coupling and offsets can stand in for each other.
MIN_COUPLED_SPREAD_DEG = 20.0
#: A calibration that is a compromise should serve best over this sector, that of a base station.
SECTOR_DEG = np.linspace(-60, 60, 13)
#: Readings in a dip are filled in from the other references, in so many alternating passes.
DIP_ROUNDS = 10
#: The step of the finite differences is small beside any coupling, and large beside rounding.
DIFFERENCE_STEP = 1e-6
#: The coupling is expected to fall with this power of the distance, between the far field's 1 and
#: the induction field's 2.
COUPLING_DECAY = 1.5


@dataclass(frozen=True)
class Readings:
    """Readings holds what each channel delivered of each reference.

    responses: (references, elements), geometry included.
    live: (elements,), the channels that heard every reference.
    dips: like `responses`; readings that are not used, because the channel was weak only then.
    noise: (references,), the variance that noise gives a reading's phase, in square radians.
    """

    setup: Setup
    placements: Sequence[Placement]
    responses: ComplexArray
    live: BoolArray
    dips: BoolArray
    noise: RealArray

    def expected(self, manifold: Manifold) -> ComplexArray:
        """Return that manifold's responses, as (references, live channels)."""
        return np.stack([manifold.response(self.setup, p)[self.live] for p in self.placements])

    def log_ratios(self, manifold: Manifold) -> tuple[ComplexArray, ComplexArray]:
        """Return rough gains, and the logarithm of the readings over that manifold's responses.

        The rough gains and a common factor for each reference are divided out first, so that no
        phase wraps. The shapes are (live channels,) and (references, live channels).
        """
        ratios, dips = (
            self.responses[:, self.live] / self.expected(manifold),
            self.dips[:, self.live],
        )
        phases = np.linalg.svd(~dips * ratios / np.abs(ratios), full_matrices=False)[2][0]
        rough = np.exp(1j * np.angle(phases))
        rotated = ratios / rough
        left = np.log(rotated / (~dips * rotated / np.abs(rotated)).sum(axis=1, keepdims=True))
        for _ in range(DIP_ROUNDS if dips.any() else 1):
            left -= left.mean(axis=1, keepdims=True)
            left = np.where(dips, np.average(left, axis=0, weights=~dips), left)
        return rough, left


@dataclass(frozen=True)
class Fit:
    """A Fit holds the gains and the manifold that were found for one wiring.

    gain, sigma_neper, sigma_rad: by live channel, against the first.
    sigma_offsets_m: (elements, 2 or 3), the rms error of each position.
    residual_deg: (references, live channels), the phases that the fit does not explain.
    log_evidence: how well the readings were predicted, for comparing two wirings.
    """

    manifold: Manifold
    gain: ComplexArray
    sigma_neper: RealArray
    sigma_rad: RealArray
    sigma_offsets_m: RealArray
    residual_deg: RealArray
    log_evidence: float


def _directions(setup: Setup, placements: Sequence[Placement]) -> RealArray:
    """Return the radians that a wavelength of offset adds, along x, y and on a panel z.

    The shape is (references, 2 or 3).
    """
    toward = np.array([placement.toward for placement in placements])
    return np.asarray(2 * np.pi * toward[:, : 3 if is_panel(setup) else 2])


def spread_deg(setup: Setup, placements: Sequence[Placement]) -> float:
    """Return how far apart the references are, along the array's axis that shows it most."""
    elevations = [place.elevation_deg for place in placements] if is_panel(setup) else [0.0]
    return float(max(np.ptp([place.off_broadside_deg for place in placements]), np.ptp(elevations)))


def _offset_jacobian(readings: Readings, about: Manifold) -> ComplexArray:
    """Return each log response's derivatives by every element's offsets, in wavelengths.

    The shape is (references, channels, offsets of all the channels).
    """
    setup, elements = readings.setup, about.order[readings.live]
    mixing = about.coupling_matrix(setup)[np.ix_(elements, elements)]
    arriving = readings.expected(replace(about, coupling=about.coupling[:0]))
    parts = mixing * arriving[:, None] / readings.expected(about)[..., None]
    slopes = 1j * parts[..., None] * _directions(setup, readings.placements)[:, None, None]
    return np.asarray(slopes.reshape(*arriving.shape, -1))


def _linearized(readings: Readings, about: Manifold) -> tuple[ComplexArray, Posterior, Manifold]:
    """Return rough gains, the posterior and its mean, with the model linear near `about`."""
    step, here, count = DIFFERENCE_STEP, readings.expected(about), len(about.coupling)
    falling = 1 / np.linalg.norm(neighbours(readings.setup), axis=1) ** COUPLING_DECAY
    nudges = step * np.eye(2 * count).view(complex) * falling
    nudged = [readings.expected(replace(about, coupling=about.coupling + n)) for n in nudges]
    slopes = np.stack([(response / here - 1) / step for response in nudged], axis=2)
    directions = _directions(readings.setup, readings.placements)
    elements = about.order[readings.live]
    offsets = about.offsets_m / readings.setup.wavelength_m
    rough, left = readings.log_ratios(about)
    left += slopes @ (about.coupling / falling).view(float)
    found = infer(left + 1j * directions @ offsets[elements].T, slopes, directions, readings.noise)
    if found.shows_coupling:
        moving = _offset_jacobian(readings, about)
        left += moving @ offsets[elements].ravel()
        found = refined(found, left, np.concatenate([moving, slopes], axis=2))
    offsets[elements] = found.offsets.mean
    coupling = falling * found.coupling.view(complex)
    return rough, found, Manifold(about.order, offsets * readings.setup.wavelength_m, coupling)


def _weights(readings: Readings, found: Posterior) -> RealArray:
    """Return how much each reference counts in the gains.

    Offsets that may be there, but are not corrected, favour the references near broadside. No
    weight is negative, so if it was drift instead, the sum is still as good as one reference.
    """
    from scipy.optimize import nnls

    middle = _directions(readings.setup, [Placement(angle) for angle in SECTOR_DEG]).mean(axis=0)
    bias = (_directions(readings.setup, readings.placements) - middle).T * found.offset_rms
    costs = np.vstack([bias * (not found.shows_offsets), np.diag(np.sqrt(found.phase_scatter))])
    rows = np.vstack([costs / np.abs(costs).max(), np.ones(costs.shape[1])])
    weights = nnls(rows, np.eye(len(rows))[-1])[0]
    return np.asarray(weights / weights.sum())


def fit_manifold(readings: Readings, order: IntArray) -> Fit:
    """Return the gains, and as much of the positions and coupling as the readings settle.

    The intervals include what is left uncorrected.

    order: the element that each channel is wired to.
    """
    setup, elements = readings.setup, order[readings.live]
    distances, axes = np.linalg.norm(neighbours(setup), axis=1), 3 if is_panel(setup) else 2
    manifold = Manifold(order, np.zeros((setup.elements, axes)), np.zeros(len(distances), complex))
    for _ in range(MAX_ROUNDS):
        before = readings.expected(manifold)
        rough, found, manifold = _linearized(readings, manifold)
        moved = np.abs(readings.expected(manifold) / before - 1).max()
        if moved < np.sqrt(found.phase_scatter.min()) / 2:
            break
    # Coupling beyond the last neighbour of the model may be about as strong as that one's.
    assert setup.grid is not None
    reaches_further = np.linalg.norm(np.subtract(setup.grid.shape, 1)) > distances.max()
    beyond = abs(manifold.coupling[distances == distances.max()]).max() if reaches_further else 0.0
    if found.shows_coupling and spread_deg(setup, readings.placements) < MIN_COUPLED_SPREAD_DEG:
        found = replace(found, shows_coupling=False, shows_offsets=False)
    offsets_m = manifold.offsets_m * found.shows_offsets
    manifold = Manifold(order, offsets_m, manifold.coupling * found.shows_coupling)
    gain, left = readings.log_ratios(manifold)
    gain = gain * np.exp(_weights(readings, found) @ left)
    gain = np.append(1, gain[1:] / gain[0])
    used, relative = np.log(gain / rough * rough[0]), np.arange(len(gain)) > 0
    sigma_offsets = np.full((setup.elements, axes), found.offset_rms)
    sigma_offsets[elements] = found.offsets.rms_error(offsets_m[elements] / setup.wavelength_m)
    return Fit(
        manifold=manifold,
        gain=gain,
        sigma_neper=relative * np.hypot(found.log_amplitude.rms_error(used.real), beyond),
        sigma_rad=relative * np.hypot(found.phase.rms_error(used.imag), beyond),
        sigma_offsets_m=setup.wavelength_m * sigma_offsets,
        residual_deg=np.degrees((left - left.mean(axis=0)).imag),
        log_evidence=found.log_evidence,
    )
