"""Choosing the plane waves that a signal subspace holds. docs/angles.md tells the method."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.coherent_fit import WAVE_COST, RayFit, coherent_rays, first_waves, log_volume
from analysis.arrivals.coherent_fit import refined as refined_rays
from analysis.arrivals.element_patterns import PatternedWave, patterned_wave, uncorrelated
from analysis.arrivals.subspace import Subspace
from analysis.numerics import ComplexArray, RealArray, power

SPURIOUS_SHARE = 0.002  # A receiver makes components this far below a strong signal by itself.
WORST_PHASE_ERROR_RAD = 0.6  # With more, a wavefront is not taken for a plane wave at all.
SAME_DIRECTION, UNRESOLVED = 0.985, 0.9  # Likenesses: a tenth and a quarter of a beamwidth apart.


@dataclass(frozen=True)
class Waves:
    """points: (waves, rank). signatures: (elements, waves), as received. Strongest first.

    phase_error_rad: the rms distance of the wavefronts from plane ones, beyond the noise's.
    fitted: False if plane waves explain nothing, and this is the beam scan's highest peak.
    """

    points: RealArray
    signatures: ComplexArray
    phase_error_rad: float
    fitted: bool = True

    def amplitudes(self, root: ComplexArray) -> ComplexArray:
        """(waves, columns of root)."""
        return np.asarray(np.linalg.lstsq(self.signatures, root, rcond=1e-9)[0])

    def powers(self, signal: Subspace) -> RealArray:
        """(waves,), summed over the elements, with the components that are no wave nulled."""
        powers = power(self.amplitudes(signal.root)).sum(axis=1)
        if self.fitted and len(powers) < signal.rank:
            inside = signal.vectors.conj().T @ self.signatures
            for index, loading in enumerate(0.3 * powers):
                weighted = inside.conj().T / (signal.powers + loading)
                beam = np.linalg.pinv(weighted @ inside)[index] @ weighted
                powers[index] = min(powers[index], power(beam) @ signal.powers)
        return np.asarray(powers)


def find_waves(aperture: Aperture, signal: Subspace) -> Waves:
    """signal: of rank 1 or more."""
    tiers = [(tier, first_waves(aperture, tier)) for tier in signal.tiers()]
    evidence, separate = _separate_waves(aperture, signal, tiers)
    highest, rays = evidence - _cost_of_ignoring(signal, len(separate)), None
    for tier, start in reversed(tiers):
        if _only_gains_differ(aperture, tier, separate):
            break
        evidence, fit = coherent_rays(aperture, tier, start)
        total = evidence - _cost_of_ignoring(signal, tier.rank)
        if evidence > -WAVE_COST and total > highest:
            highest, rays = total, fit
    if rays is not None:
        error = np.sqrt(power(rays.residual).sum(0) @ _shares(signal, rays.residual.shape[1]) / 2)
        return _merged(aperture, signal, Waves(rays.points, rays.atoms, float(error)))
    if separate:
        waves = _as_waves(aperture, signal, separate)
        if waves.phase_error_rad < WORST_PHASE_ERROR_RAD:
            return _merged(aperture, signal, waves)
    return _beam_peak(aperture, signal)


def _shares(signal: Subspace, count: int) -> RealArray:
    return np.asarray(signal.powers[:count] / signal.powers[:count].sum())


def _cost_of_ignoring(signal: Subspace, explained: int) -> float:
    """A component is hard to dismiss if it is well above both the noise and the spurious level."""
    powers = signal.powers[explained:]
    ratios = np.minimum(powers / signal.powers[0] / SPURIOUS_SHARE, powers / signal.least_power)
    return 0.0 if signal.crowded else float(np.log(np.maximum(ratios, 1)).sum())


def _separate_waves(
    aperture: Aperture, signal: Subspace, tiers: list[tuple[Subspace, RayFit]]
) -> tuple[float, list[PatternedWave]]:
    """The waves that each have a component of their own, and their evidence."""
    candidates = [patterned_wave(aperture, tier, p) for tier, fit in tiers for p in fit.points]
    atoms = aperture.atoms(np.reshape([wave.point for wave in candidates], (-1, aperture.rank)))
    elements, chosen, totals = len(atoms), list[PatternedWave](), [0.0]
    while candidates:
        taken, fresh = len(chosen), power(atoms).sum(axis=0)
        # A strong component must not be put down to a wave that only faint ones make plane.
        due = signal.powers[min(taken, signal.rank - 1)]
        least = 0.03 * due if due > SPURIOUS_SHARE * signal.powers[0] else 0.0
        # A wave that is like those already taken lies near the subspace in any case.
        evidences = [
            wave.log_density
            + log_volume(1, elements - taken)
            - log_volume(1, wave.rank - taken)
            + (elements - wave.rank) * np.log(share)
            if wave.rank > taken and share > 1e-3 and wave.strength > least
            else -np.inf
            for wave, share in zip(candidates, fresh, strict=True)
        ]
        best = int(np.argmax(evidences))
        if evidences[best] == -np.inf:
            break
        chosen.append(candidates[best])
        totals.append(totals[-1] + evidences[best] - WAVE_COST)
        atoms = atoms - np.outer(atoms[:, best], atoms[:, best].conj() @ atoms) / fresh[best]
    count = int(np.argmax([total - _cost_of_ignoring(signal, n) for n, total in enumerate(totals)]))
    return totals[count], chosen[:count]


def _errors(aperture: Aperture, waves: list[PatternedWave]) -> ComplexArray:
    """(elements, waves): each signature less its plane wave. Real parts are errors of gain."""
    turns = np.exp(-1j * aperture.radians @ np.array([wave.point for wave in waves]).T)
    signatures = np.column_stack([wave.signature for wave in waves])
    return np.asarray(signatures * turns - aperture.weights[:, None])


def _only_gains_differ(aperture: Aperture, tier: Subspace, waves: list[PatternedWave]) -> bool:
    """Another ray would bend the phases as much as the gains. Element patterns bend the gains."""
    free_phases = len(aperture.weights) - 2 * tier.rank + 1 - aperture.angles_seen
    if len(waves) < tier.rank or free_phases < 2:
        return False
    errors = _errors(aperture, waves)
    gains, phases = (errors.real**2).sum(axis=0), (errors.imag**2).sum(axis=0)
    positive = (errors.real > -aperture.weights[:, None]).all()
    return bool(positive and phases.max() < 0.15**2 and phases.sum() < gains.sum() / 12)


def _as_waves(aperture: Aperture, signal: Subspace, waves: list[PatternedWave]) -> Waves:
    elements, tier = len(aperture.weights), signal.leading(len(waves))
    misfit = power(_errors(aperture, waves)).sum(axis=0).max()
    underdetermined = 2 <= len(waves) <= 4 and elements <= 2 * len(waves) + 3
    if underdetermined and misfit > 1e-4 + 3 * elements * tier.scatter.max():
        waves = uncorrelated(aperture, tier, waves)
    signatures = np.column_stack([wave.signature for wave in waves])
    strengths = power(np.linalg.lstsq(signatures, signal.root, rcond=1e-9)[0]).sum(axis=1)
    phases = np.angle(_errors(aperture, waves) + aperture.weights[:, None])
    variance = aperture.weights**2 @ phases**2 @ strengths / strengths.sum()
    error = np.sqrt(max(variance - elements * signal.scatter[0] / 2, 0.0))
    return Waves(np.array([wave.point for wave in waves]), signatures, float(error))


def _beam_peak(aperture: Aperture, signal: Subspace) -> Waves:
    # With the root for its vectors, and equal weights, the fit of one wave is the beam scan.
    beams = Subspace(signal.root, signal.powers, np.ones(signal.rank), signal.least_power, False)
    start = aperture.best_addition(signal.root, signal.root[:, :0])
    fit = refined_rays(aperture, beams, start[None], 20)
    return Waves(fit.points, fit.atoms, WORST_PHASE_ERROR_RAD, fitted=False)


def _merged(aperture: Aperture, signal: Subspace, waves: Waves) -> Waves:
    """Waves too close to be told apart become one, such as a pair that mostly cancel."""
    points, signatures = waves.points, waves.signatures / np.linalg.norm(waves.signatures, axis=0)
    amplitudes = np.linalg.lstsq(signatures, signal.root, rcond=1e-9)[0]
    while True:
        shared = amplitudes @ amplitudes.conj().T
        powers, likeness = shared.diagonal().real, aperture.likeness(points, points)
        overlaps = (shared * (signatures.conj().T @ signatures).T).real
        pairs = [
            [a, b]
            for a, b in combinations(np.argsort(-powers), 2)
            if likeness[a, b] > SAME_DIRECTION
            or (likeness[a, b] > UNRESOLVED and power(shared[a, b]) > 0.5 * powers[a] * powers[b])
            or 2 * overlaps[a, b] < -0.8 * (powers[a] + powers[b])
        ]
        if not pairs:
            order = np.argsort(-powers)
            return Waves(points[order], signatures[:, order], waves.phase_error_rad)
        pair = max(pairs, key=lambda both: float(likeness[both[0], both[1]]))
        joint = signatures[:, pair] @ amplitudes[pair]
        signature = np.linalg.svd(joint, full_matrices=False)[0][:, 0]
        near = np.linalg.norm(points[pair[0]] - points[pair[1]]) < aperture.beamwidth
        point = np.average(points[pair], axis=0, weights=powers[pair] * [1, near])
        points = np.vstack([np.delete(points, pair, axis=0), aperture.confined(point)])
        signatures = np.column_stack([np.delete(signatures, pair, axis=1), signature])
        amplitudes = np.vstack([np.delete(amplitudes, pair, axis=0), signature.conj() @ joint])
