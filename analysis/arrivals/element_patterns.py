"""Single plane waves in a signal subspace, on elements whose gains differ by direction."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.subspace import Subspace
from analysis.numerics import ComplexArray, RealArray, power

#: Rows of an element's rms error in relative gain, and in radians. They are equally likely.
ERRORS = np.array(
    [
        (gain, phase)
        for gain in np.geomspace(0.002, 0.7, 12)
        for phase in np.geomspace(0.002, 0.7, 12)
        if phase < 3 * gain
    ]
)
USUAL_GAIN_ERROR, USUAL_PHASE_ERROR_RAD, USUAL_CORRELATION = 0.35, 0.03, 0.03


@dataclass(frozen=True)
class PatternedWave:
    """signature: (elements,), the vector of the subspace that is taken for this wave.

    log_density: of the subspace's distance from the wave, over every error and direction.
    rank: of that subspace. strength: the most power that the signature can have in it.
    """

    point: RealArray
    signature: ComplexArray
    log_density: float
    rank: int
    strength: float


def patterned_wave(aperture: Aperture, signal: Subspace, point: RealArray) -> PatternedWave:
    """The wave near `point` that the subspace holds, with errors of gain and phase told apart."""
    elements, weights, seen = len(signal.vectors), aperture.weights, aperture.angles_seen
    for _ in range(8):
        turns = np.exp(1j * (aperture.radians @ point))
        vectors = turns.conj()[:, None] * signal.vectors  # In these, the wave is `weights`.
        inside = vectors.conj().T @ weights
        share = max(float(power(inside).sum()), 1e-9)
        others = vectors @ np.linalg.qr(inside[:, None], "complete")[0][:, 1:]
        slopes = weights[:, None] * (aperture.radians @ aperture.tangents(point[None])[0].T)
        error = vectors @ inside / share - weights
        columns = np.column_stack([-1j * slopes, others, 1j * others, error])

        variances = ERRORS**2 / elements + power(inside / share) @ signal.scatter / 2
        grams = np.stack([part.T @ part for part in (columns.real, columns.imag)])
        grams = np.tensordot(1 / variances, grams, 1)
        bends, pulls = grams[:, :-1, :-1], grams[:, :-1, -1]
        bends[:, range(seen), range(seen)] += 2 * np.pi / aperture.beamwidth**2
        steps = -np.linalg.solve(bends, pulls[:, :, None])[:, :, 0]
        costs = grams[:, -1, -1] + (steps * pulls).sum(axis=1)
        costs += (elements - 1) * np.log(2 * np.pi * variances).sum(axis=1)
        costs += np.linalg.slogdet(bends / (2 * np.pi))[1]
        total = np.logaddexp.reduce(-costs / 2)
        step = np.exp(-costs / 2 - total) @ steps
        signature = turns * (weights + error + columns[:, seen:-1] @ step[seen:])
        point = aperture.moved(point[None], step[None, :seen])[0]
        if np.linalg.norm(step[:seen]) < 2e-3 * aperture.beamwidth:
            break
    # The fit above favours the elements with most gain, whose phases are no truer than the rest.
    noise = power(inside / share) @ signal.scatter / 2
    error_rad = np.exp(-costs / 2 - total) @ ERRORS[:, 1]
    point = _fitted_to_phases(aperture, point, signature, noise, error_rad)
    # A random subspace is seldom far from the wave in these coordinates, which are tangents.
    density = total - np.log(len(ERRORS) * aperture.field_of_view) - elements * np.log(share)
    strength = 1 / (power(signature.conj() @ signal.vectors) @ (1 / signal.powers) + 1e-300)
    return PatternedWave(point, signature, float(density), signal.rank, float(strength))


def _fitted_to_phases(
    aperture: Aperture, point: RealArray, signature: ComplexArray, noise: float, error_rad: float
) -> RealArray:
    """noise: its variance in each entry of the signature, across the phase."""
    phases = np.angle(signature * np.exp(-1j * (aperture.radians @ point)))
    gains = np.minimum(2 * np.abs(signature) / aperture.weights, 1.0) + 1e-9
    trust = (error_rad**2 / gains**2 + noise / (gains * aperture.weights) ** 2) ** -0.5
    slopes = aperture.radians @ aperture.tangents(point[None])[0].T
    design = trust[:, None] * np.column_stack([slopes, np.ones(len(slopes))])
    step = np.linalg.lstsq(design, trust * phases, rcond=1e-6)[0][None, :-1]
    return np.asarray(aperture.moved(point[None], step)[0])


def uncorrelated(
    aperture: Aperture, signal: Subspace, waves: list[PatternedWave]
) -> list[PatternedWave]:
    """The same waves, one for each component, fitted again as uncorrelated sources.

    On few elements the subspace alone cannot tell a wave's gains from a share of another wave.
    They come back unchanged if they do not fit as uncorrelated sources.
    """
    count, weights = len(waves), aperture.weights
    points, pairs = np.array([wave.point for wave in waves]), np.triu_indices(count, 1)
    tangents, trust = aperture.tangents(points), np.sqrt(len(weights)) * weights[:, None]

    def unpack(rows: RealArray) -> tuple[ComplexArray, RealArray]:
        real, imaginary, steps = np.split(rows, [count**2, 2 * count**2], axis=1)
        moves = (steps.reshape(len(rows), count, -1, 1) * tangents).sum(axis=2)
        return (real + 1j * imaginary).reshape(-1, count, count), aperture.confined(points + moves)

    def misfits(rows: RealArray) -> RealArray:
        mixes, moved = unpack(rows)
        atoms = weights[:, None] * np.exp(1j * aperture.radians @ moved.swapaxes(1, 2))
        errors = trust * np.log(signal.vectors @ mixes / atoms + 1e-12)
        sources = np.linalg.inv(mixes + 1e-9 * np.eye(count)) * np.sqrt(signal.powers)
        sources /= np.linalg.norm(sources, axis=2, keepdims=True)
        shared = (sources @ sources.conj().swapaxes(1, 2))[
            :, pairs[0], pairs[1]
        ] / USUAL_CORRELATION
        parts = errors.real / USUAL_GAIN_ERROR, errors.imag / USUAL_PHASE_ERROR_RAD
        return np.hstack([*(p.reshape(len(rows), -1) for p in parts), shared.real, shared.imag])

    # Start from the uncorrelated sources that are nearest to the plane waves.
    scale = np.sqrt(signal.powers)[:, None]
    inside = signal.vectors.conj().T @ aperture.atoms(points)
    left, _, right = np.linalg.svd(inside / scale / np.linalg.norm(inside / scale, axis=0))
    mix = scale * (left @ right)
    mix /= np.linalg.norm(mix, axis=0)
    best = np.r_[mix.real.ravel(), mix.imag.ravel(), np.zeros(count * aperture.angles_seen)]
    nudges, dampings = 1e-6 * np.eye(len(best) + 1, len(best), -1), np.geomspace(1e-2, 1e5, 8)
    for _ in range(40):
        values = misfits(best + nudges)
        slopes = (values[1:] - values[0]) / 1e-6
        bends = slopes @ slopes.T + dampings[:, None, None] * np.eye(len(best))
        tried = best - np.linalg.solve(bends, (slopes @ values[0])[None, :, None])[:, :, 0]
        costs = (misfits(tried) ** 2).sum(axis=1)
        if costs.min() > values[0] @ values[0] - 1e-3:
            break
        best = tried[costs.argmin()]
    if costs.min() > 8 * count * len(weights):
        return waves
    mixes, moved = unpack(best[None])
    return [
        replace(wave, point=point, signature=signal.vectors @ column)
        for wave, point, column in zip(waves, moved[0], mixes[0].T, strict=True)
    ]
