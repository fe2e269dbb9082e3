"""This module fits one wave to each separate source, on elements whose patterns differ.

A wave's signature is a(u)_n (1 + g_n + i p_n), where a(u) is its steering vector. The errors of
gain g and of phase p are Gaussian, with sizes that are learnt from the fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.subspace import Subspace
from analysis.numerics import ComplexArray, RealArray, power

#: These rms errors of an element are tried, from excellent calibration to almost none.
ERROR_SIZES = np.geomspace(0.002, 0.7, 12)
#: Patterns can change the gains alone, but a far larger error of phase than of gain is unlikely.
MAX_PHASE_OVER_GAIN = 3
#: Each row is an rms error in relative gain, and one in radians. The rows are equally likely.
ERRORS = np.array(
    [
        (gain, phase)
        for gain in ERROR_SIZES
        for phase in ERROR_SIZES
        if phase < MAX_PHASE_OVER_GAIN * gain
    ]
)
#: The fit of one wave starts near its answer, so it gets only so many steps.
MAX_WAVE_STEPS = 8
#: It ends at a step this short, which is 0.06° on four elements.
CONVERGED_BEAMWIDTHS = 2e-3
#: An element whose amplitude is low by more than this factor is near a null, where phases err more.
NULL_DEPTH = 2

#: The elements of a calibrated array are expected to differ by 3 dB in pattern, and 2° in phase.
USUAL_GAIN_ERROR, USUAL_PHASE_ERROR_RAD = 0.35, 0.03
#: Independent sources correlate this much by chance in a thousand snapshots.
USUAL_CORRELATION = 0.03
#: The fit of uncorrelated sources starts further off, and gets more steps.
MAX_JOINT_STEPS = 40
#: It ends when the cost, a sum of squared standard deviations, falls by less than this.
CONVERGED_COST = 1e-3
#: Each of its steps tries all these dampings, from Gauss-Newton to a short step downhill.
DAMPINGS = np.geomspace(1e-2, 1e5, 8)
#: The step of its finite differences is small beside any error, and large beside rounding.
DIFFERENCE_STEP = 1e-6
#: Each entry of a signature should cost about 2, for its gain and its phase. At four times that,
#: the sources are not uncorrelated.
MAX_COST_PER_ENTRY = 8

#: A direction of change that the phases show this weakly is left alone.
RCOND = 1e-6
#: This keeps a share, a gain or a mixing matrix, each of order 1, away from zero.
SMALL = 1e-9
#: This keeps the logarithm finite where an element has a null.
LOG_FLOOR = 1e-12
#: This stands in for zero in a division.
TINY = 1e-300


@dataclass(frozen=True)
class PatternedWave:
    """A PatternedWave is one plane wave, as elements with unequal patterns receive it.

    point: its direction, as the aperture sees it.
    signature: (elements,), the vector of the subspace that is taken for this wave.
    log_density: of the subspace's distance from the wave, over every error and direction.
    rank: of that subspace.
    strength: the most power that the signature can have in it.
    """

    point: RealArray
    signature: ComplexArray
    log_density: float
    rank: int
    strength: float


def patterned_wave(aperture: Aperture, signal: Subspace, point: RealArray) -> PatternedWave:
    """Return the wave near `point` that the subspace holds.

    Each Gauss-Newton step solves for the move of the point and the mix of the components, once for
    each row of `ERRORS`. The solutions are averaged by their evidence.
    """
    elements, weights, seen = len(signal.vectors), aperture.weights, aperture.angles_seen
    for _ in range(MAX_WAVE_STEPS):
        phasors = np.exp(1j * (aperture.radians @ point))
        vectors = phasors.conj()[:, None] * signal.vectors  # In these, the wave is `weights`.
        inside = vectors.conj().T @ weights
        share = max(float(power(inside).sum()), SMALL)
        others = vectors @ np.linalg.qr(inside[:, None], "complete")[0][:, 1:]
        jacobian = weights[:, None] * (aperture.radians @ aperture.tangents(point[None])[0].T)
        error = vectors @ inside / share - weights
        columns = np.column_stack([-1j * jacobian, others, 1j * others, error])

        variances = ERRORS**2 / elements + power(inside / share) @ signal.scatter / 2
        grams = np.stack([part.T @ part for part in (columns.real, columns.imag)])
        grams = np.tensordot(1 / variances, grams, 1)
        hessians, gradients = grams[:, :-1, :-1], grams[:, :-1, -1]
        hessians[:, range(seen), range(seen)] += 2 * np.pi / aperture.beamwidth**2
        steps = -np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]
        costs = grams[:, -1, -1] + (steps * gradients).sum(axis=1)
        costs += (elements - 1) * np.log(2 * np.pi * variances).sum(axis=1)
        costs += np.linalg.slogdet(hessians / (2 * np.pi))[1]
        total = np.logaddexp.reduce(-costs / 2)
        step = np.exp(-costs / 2 - total) @ steps
        signature = phasors * (weights + error + columns[:, seen:-1] @ step[seen:])
        point = aperture.moved(point[None], step[None, :seen])[0]
        if np.linalg.norm(step[:seen]) < CONVERGED_BEAMWIDTHS * aperture.beamwidth:
            break
    # The fit above favours the elements with most gain, whose phases are no truer than the rest.
    noise = power(inside / share) @ signal.scatter / 2
    error_rad = np.exp(-costs / 2 - total) @ ERRORS[:, 1]
    point = _fitted_to_phases(aperture, point, signature, noise, error_rad)
    # A random subspace is seldom far from the wave in these coordinates, which are tangents.
    density = total - np.log(len(ERRORS) * aperture.field_of_view) - elements * np.log(share)
    strength = 1 / (power(signature.conj() @ signal.vectors) @ (1 / signal.powers) + TINY)
    return PatternedWave(point, signature, float(density), signal.rank, float(strength))


def _fitted_to_phases(
    aperture: Aperture, point: RealArray, signature: ComplexArray, noise: float, error_rad: float
) -> RealArray:
    """Return the point after a weighted least-squares fit to the signature's phases alone.

    An element counts for less only where its gain is under half the usual, as near a null.

    noise: the noise's variance in each entry of the signature, across the phase.
    error_rad: the rms phase error of an element.
    """
    phases = np.angle(signature * np.exp(-1j * (aperture.radians @ point)))
    gains = np.minimum(NULL_DEPTH * np.abs(signature) / aperture.weights, 1.0) + SMALL
    row_weights = (error_rad**2 / gains**2 + noise / (gains * aperture.weights) ** 2) ** -0.5
    jacobian = aperture.radians @ aperture.tangents(point[None])[0].T
    design = row_weights[:, None] * np.column_stack([jacobian, np.ones(len(jacobian))])
    step = np.linalg.lstsq(design, row_weights * phases, rcond=RCOND)[0][None, :-1]
    return np.asarray(aperture.moved(point[None], step)[0])


def uncorrelated(
    aperture: Aperture, signal: Subspace, waves: list[PatternedWave]
) -> list[PatternedWave]:
    """Return the same waves, one for each component, fitted again as uncorrelated sources.

    On few elements the subspace alone cannot tell a wave's gains from a share of another wave.
    They come back unchanged if they do not fit as uncorrelated sources.
    """
    count, weights = len(waves), aperture.weights
    points, pairs = np.array([wave.point for wave in waves]), np.triu_indices(count, 1)
    tangents, row_weights = aperture.tangents(points), np.sqrt(len(weights)) * weights[:, None]

    def unpack(rows: RealArray) -> tuple[ComplexArray, RealArray]:
        """Return the mixing matrices and the points that rows of real unknowns stand for."""
        real, imaginary, steps = np.split(rows, [count**2, 2 * count**2], axis=1)
        moves = (steps.reshape(len(rows), count, -1, 1) * tangents).sum(axis=2)
        return (real + 1j * imaginary).reshape(-1, count, count), aperture.confined(points + moves)

    def residuals(rows: RealArray) -> RealArray:
        """Return each row's errors of gain, phase and correlation, over their usual sizes."""
        mixes, moved = unpack(rows)
        atoms = weights[:, None] * np.exp(1j * aperture.radians @ moved.swapaxes(1, 2))
        errors = row_weights * np.log(signal.vectors @ mixes / atoms + LOG_FLOOR)
        sources = np.linalg.inv(mixes + SMALL * np.eye(count)) * np.sqrt(signal.powers)
        sources /= np.linalg.norm(sources, axis=2, keepdims=True)
        correlations = sources @ sources.conj().swapaxes(1, 2)
        shared = correlations[:, pairs[0], pairs[1]] / USUAL_CORRELATION
        parts = errors.real / USUAL_GAIN_ERROR, errors.imag / USUAL_PHASE_ERROR_RAD
        return np.hstack([*(p.reshape(len(rows), -1) for p in parts), shared.real, shared.imag])

    # Start from the uncorrelated sources that are nearest to the plane waves.
    scale = np.sqrt(signal.powers)[:, None]
    inside = signal.vectors.conj().T @ aperture.atoms(points)
    left, _, right = np.linalg.svd(inside / scale / np.linalg.norm(inside / scale, axis=0))
    mix = scale * (left @ right)
    mix /= np.linalg.norm(mix, axis=0)
    best = np.r_[mix.real.ravel(), mix.imag.ravel(), np.zeros(count * aperture.angles_seen)]
    nudges = DIFFERENCE_STEP * np.eye(len(best) + 1, len(best), -1)
    for _ in range(MAX_JOINT_STEPS):
        values = residuals(best + nudges)
        jacobian = (values[1:] - values[0]) / DIFFERENCE_STEP
        hessians = jacobian @ jacobian.T + DAMPINGS[:, None, None] * np.eye(len(best))
        tried = best - np.linalg.solve(hessians, (jacobian @ values[0])[None, :, None])[:, :, 0]
        costs = (residuals(tried) ** 2).sum(axis=1)
        if costs.min() > values[0] @ values[0] - CONVERGED_COST:
            break
        best = tried[costs.argmin()]
    if costs.min() > MAX_COST_PER_ENTRY * count * len(weights):
        return waves
    mixes, moved = unpack(best[None])
    return [
        replace(wave, point=point, signature=signal.vectors @ column)
        for wave, point, column in zip(waves, moved[0], mixes[0].T, strict=True)
    ]
