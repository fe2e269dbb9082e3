"""This module chooses which plane waves best explain a signal subspace.

Separate sources and coherent rays compete by their evidence, less a cost for each component that
they leave unexplained. If neither fits, the peak of a beam scan is taken.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.coherent_rays import (
    WAVE_COST,
    RayFit,
    first_waves,
    fit_coherent_rays,
    log_volume,
    refined,
)
from analysis.arrivals.separate_sources import PatternedWave, patterned_wave, uncorrelated
from analysis.arrivals.subspace import SPURIOUS_SHARE, Subspace
from analysis.numerics import ComplexArray, RealArray, power

#: With more than this, 34° rms, a wavefront is not taken for a plane wave at all.
WORST_PHASE_ERROR_RAD = 0.6
#: A wave can account for a component only if it can hold this share of its power, 15 dB down.
MIN_STRENGTH_SHARE = 0.03
#: A candidate with less of its power than this outside the chosen waves is one of them again.
MIN_NEW_SHARE = 1e-3

#: Phases within this, 9° rms, still look like those of a plane wave on a calibrated array.
PLANE_PHASE_ERROR_RAD = 0.15
#: Another ray puts equal power into the errors of gain and of phase. This ratio is far from that.
GAIN_OVER_PHASE_ERROR = 12
#: Small phase errors show nothing unless the fit leaves at least so many phases free.
MIN_FREE_PHASES = 2

#: The fit of uncorrelated sources has 2 K^2 unknowns for K waves, so it is kept to few.
MAX_UNCORRELATED_WAVES = 4
#: With more than this many elements beyond two for each wave, the subspace alone settles them.
SPARE_ELEMENTS = 3
#: Signatures within 1% rms of plane waves leave that fit nothing to improve.
EXACT_MISFIT = 1e-4
#: Nor do signatures whose misfit is within so many times what noise gives.
NOISE_MISFIT_MARGIN = 3

#: Steering vectors a tenth and a quarter of a beamwidth apart have these correlations. Waves within
#: the first are always merged, and within the second if they are coherent.
SAME_DIRECTION, UNRESOLVED = 0.985, 0.9
#: Two waves are coherent if one explains more than this share of the other's power.
COHERENT_SHARE = 0.5
#: A pair that cancels more than this share of its own power is one distorted wave, not two.
CANCELLED_SHARE = 0.8

#: A wave's level is read through a beam that is diagonally loaded by this share of its power. The
#: beam then nulls stronger components, but not the wave itself for a small mismatch.
BEAM_LOADING = 0.3
#: The climb to a beam scan's peak gets many steps, since so poor a fit converges slowly.
BEAM_PEAK_STEPS = 20
#: Signatures that are dependent to within this share their amplitude.
RCOND = 1e-9


@dataclass(frozen=True)
class Waves:
    """Waves holds the plane waves that were chosen, strongest first.

    points: (waves, rank of the aperture).
    signatures: (elements, waves), as received.
    phase_error_rad: the rms distance of the wavefronts from plane ones, beyond the noise's.
    fitted: False if plane waves explain nothing, and this is the beam scan's highest peak.
    coherent_in: if they were fitted as coherent rays, the number of components that they share.
    """

    points: RealArray
    signatures: ComplexArray
    phase_error_rad: float
    fitted: bool = True
    coherent_in: int = 0

    def amplitudes(self, root: ComplexArray) -> ComplexArray:
        """Return the (waves, columns) X that solves signatures X = root by least squares."""
        return np.asarray(np.linalg.lstsq(self.signatures, root, rcond=RCOND)[0])

    def powers(self, signal: Subspace) -> RealArray:
        """Return each wave's power, summed over the elements.

        Components that are no wave are nulled, so that they do not leak into it.
        """
        powers = power(self.amplitudes(signal.root)).sum(axis=1)
        if self.fitted and len(powers) < signal.rank:
            inside = signal.vectors.conj().T @ self.signatures
            for index, loading in enumerate(BEAM_LOADING * powers):
                weighted = inside.conj().T / (signal.powers + loading)
                beam = np.linalg.pinv(weighted @ inside)[index] @ weighted
                powers[index] = min(powers[index], power(beam) @ signal.powers)
        return np.asarray(powers)


def find_waves(aperture: Aperture, signal: Subspace) -> Waves:
    """Return the plane waves that best explain a signal subspace of rank 1 or more."""
    tiers = [(tier, first_waves(aperture, tier)) for tier in signal.tiers()]
    evidence, separate = _separate_waves(aperture, signal, tiers)
    highest, rays = evidence - _cost_of_ignoring(signal, len(separate)), None
    for tier, start in reversed(tiers):
        if _only_gains_differ(aperture, tier, separate):
            break
        evidence, fit = fit_coherent_rays(aperture, tier, start)
        total = evidence - _cost_of_ignoring(signal, tier.rank)
        if evidence > -WAVE_COST and total > highest:
            highest, rays = total, fit
    if rays is not None:
        error = np.sqrt(power(rays.residual).sum(0) @ _shares(signal, rays.residual.shape[1]) / 2)
        merged = _merged(aperture, signal, Waves(rays.points, rays.atoms, float(error)))
        return replace(merged, coherent_in=rays.residual.shape[1])
    if separate:
        waves = _as_waves(aperture, signal, separate)
        if waves.phase_error_rad < WORST_PHASE_ERROR_RAD:
            return _merged(aperture, signal, waves)
    return _beam_peak(aperture, signal)


def _shares(signal: Subspace, count: int) -> RealArray:
    """Return how the strongest `count` components share their power."""
    return np.asarray(signal.powers[:count] / signal.powers[:count].sum())


def _cost_of_ignoring(signal: Subspace, explained: int) -> float:
    """Return the evidence that is lost by explaining only so many of the components.

    A component is hard to dismiss if it is well above both the noise and the spurious level.
    """
    powers = signal.powers[explained:]
    ratios = np.minimum(powers / signal.powers[0] / SPURIOUS_SHARE, powers / signal.least_power)
    return 0.0 if signal.crowded else float(np.log(np.maximum(ratios, 1)).sum())


def _separate_waves(
    aperture: Aperture, signal: Subspace, tiers: list[tuple[Subspace, RayFit]]
) -> tuple[float, list[PatternedWave]]:
    """Return the evidence for the waves that each have their own component, and those waves."""
    candidates = [patterned_wave(aperture, tier, p) for tier, fit in tiers for p in fit.points]
    atoms = aperture.atoms(np.reshape([wave.point for wave in candidates], (-1, aperture.rank)))
    elements, chosen, totals = len(atoms), list[PatternedWave](), [0.0]
    while candidates:
        taken, fresh = len(chosen), power(atoms).sum(axis=0)
        # A strong component must not be put down to a wave that only faint ones make plane.
        due = signal.powers[min(taken, signal.rank - 1)]
        least = MIN_STRENGTH_SHARE * due if due > SPURIOUS_SHARE * signal.powers[0] else 0.0
        # A wave that is like those already taken lies near the subspace in any case.
        evidences = [
            wave.log_density
            + log_volume(1, elements - taken)
            - log_volume(1, wave.rank - taken)
            + (elements - wave.rank) * np.log(share)
            if wave.rank > taken and share > MIN_NEW_SHARE and wave.strength > least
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
    """Return each signature's difference from its plane wave, as (elements, waves).

    The real parts are errors of gain, and the imaginary parts are errors of phase.
    """
    phasors = np.exp(-1j * aperture.radians @ np.array([wave.point for wave in waves]).T)
    signatures = np.column_stack([wave.signature for wave in waves])
    return np.asarray(signatures * phasors - aperture.weights[:, None])


def _only_gains_differ(aperture: Aperture, tier: Subspace, waves: list[PatternedWave]) -> bool:
    """Return whether the signatures depart from plane waves in their gains alone.

    Element patterns do that. Another ray would change the phases as much as the gains.
    """
    free_phases = len(aperture.weights) - 2 * tier.rank + 1 - aperture.angles_seen
    if len(waves) < tier.rank or free_phases < MIN_FREE_PHASES:
        return False
    errors = _errors(aperture, waves)
    gains, phases = (errors.real**2).sum(axis=0), (errors.imag**2).sum(axis=0)
    positive = (errors.real > -aperture.weights[:, None]).all()
    return bool(
        positive
        and phases.max() < PLANE_PHASE_ERROR_RAD**2
        and phases.sum() < gains.sum() / GAIN_OVER_PHASE_ERROR
    )


def _as_waves(aperture: Aperture, signal: Subspace, waves: list[PatternedWave]) -> Waves:
    """Return separate sources as `Waves`, refitted as uncorrelated where elements are few."""
    elements, tier = len(aperture.weights), signal.leading(len(waves))
    misfit = power(_errors(aperture, waves)).sum(axis=0).max()
    underdetermined = (
        2 <= len(waves) <= MAX_UNCORRELATED_WAVES and elements <= 2 * len(waves) + SPARE_ELEMENTS
    )
    if (
        underdetermined
        and misfit > EXACT_MISFIT + NOISE_MISFIT_MARGIN * elements * tier.scatter.max()
    ):
        waves = uncorrelated(aperture, tier, waves)
    signatures = np.column_stack([wave.signature for wave in waves])
    strengths = power(np.linalg.lstsq(signatures, signal.root, rcond=RCOND)[0]).sum(axis=1)
    phases = np.angle(_errors(aperture, waves) + aperture.weights[:, None])
    variance = aperture.weights**2 @ phases**2 @ strengths / strengths.sum()
    error = np.sqrt(max(variance - elements * signal.scatter[0] / 2, 0.0))
    return Waves(np.array([wave.point for wave in waves]), signatures, float(error))


def _beam_peak(aperture: Aperture, signal: Subspace) -> Waves:
    """Return the highest peak of a beam scan, as a single wave that is marked as not fitted."""
    # With the root for its vectors, and equal weights, the fit of one wave is the beam scan.
    beams = Subspace(signal.root, signal.powers, np.ones(signal.rank), signal.least_power, False)
    start = aperture.best_addition(signal.root, signal.root[:, :0])
    fit = refined(aperture, beams, start[None], BEAM_PEAK_STEPS)
    return Waves(fit.points, fit.atoms, WORST_PHASE_ERROR_RAD, fitted=False)


def _merged(aperture: Aperture, signal: Subspace, waves: Waves) -> Waves:
    """Return the waves, with each pair that cannot be told apart joined into one."""
    points, signatures = waves.points, waves.signatures / np.linalg.norm(waves.signatures, axis=0)
    amplitudes = np.linalg.lstsq(signatures, signal.root, rcond=RCOND)[0]
    while True:
        shared = amplitudes @ amplitudes.conj().T
        powers, correlation = shared.diagonal().real, aperture.correlation(points, points)
        overlaps = (shared * (signatures.conj().T @ signatures).T).real
        pairs = [
            [a, b]
            for a, b in combinations(np.argsort(-powers), 2)
            if correlation[a, b] > SAME_DIRECTION
            or (
                correlation[a, b] > UNRESOLVED
                and power(shared[a, b]) > COHERENT_SHARE * powers[a] * powers[b]
            )
            or 2 * overlaps[a, b] < -CANCELLED_SHARE * (powers[a] + powers[b])
        ]
        if not pairs:
            order = np.argsort(-powers)
            return Waves(points[order], signatures[:, order], waves.phase_error_rad)
        pair = max(pairs, key=lambda both: float(correlation[both[0], both[1]]))
        joint = signatures[:, pair] @ amplitudes[pair]
        signature = np.linalg.svd(joint, full_matrices=False)[0][:, 0]
        near = np.linalg.norm(points[pair[0]] - points[pair[1]]) < aperture.beamwidth
        point = np.average(points[pair], axis=0, weights=powers[pair] * [1, near])
        points = np.vstack([np.delete(points, pair, axis=0), aperture.confined(point)])
        signatures = np.column_stack([np.delete(signatures, pair, axis=1), signature])
        amplitudes = np.vstack([np.delete(amplitudes, pair, axis=0), signature.conj() @ joint])
