"""Plane waves that together span a signal subspace, whether or not they are coherent.

Evidence is the log of how much likelier the subspace is with the waves than if it lay at random.
"""

from dataclasses import dataclass
from math import lgamma

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.subspace import Subspace
from analysis.numerics import ComplexArray, RealArray, power

ARRAY_ERRORS = np.geomspace(0.003, 1.0, 24)  # Relative rms errors of an element, equally likely.
WAVE_COST = 2.0  # The evidence that a wave must bring.
COHERENT_COST = 1.5  # And this much more, if it has no component of its own.
MAX_WAVES = 32
LOOK_AHEAD = 3


@dataclass(frozen=True)
class RayFit:
    """points: (waves, rank). basis: orthonormal, and spanning their atoms.

    amplitudes: (waves, components). residual: (elements, components), of the subspace's vectors.
    """

    points: RealArray
    atoms: ComplexArray
    basis: ComplexArray
    amplitudes: ComplexArray
    residual: ComplexArray

    @classmethod
    def at(cls, aperture: Aperture, signal: Subspace, points: RealArray) -> "RayFit":
        atoms = aperture.atoms(points)
        basis, triangle = np.linalg.qr(atoms)
        inside = basis.conj().T @ signal.vectors
        amplitudes = np.linalg.solve(triangle + 1e-12 * np.eye(len(points)), inside)
        return cls(points, atoms, basis, amplitudes, signal.vectors - basis @ inside)

    def weights(self, signal: Subspace) -> RealArray:
        """For each component: one over the rms of its noise and of the array's error."""
        error = max(float(power(self.residual).mean(axis=0).min()), 1e-4 / len(self.residual))
        return np.asarray((signal.scatter + error) ** -0.5)

    def slopes(self, aperture: Aperture) -> ComplexArray:
        """(waves * angles_seen, elements): how each atom leaves the span as its point moves."""
        slopes = 1j * (aperture.tangents(self.points) @ aperture.radians.T) * self.atoms.T[:, None]
        slopes = slopes.reshape(-1, len(self.atoms))
        return np.asarray(slopes - slopes @ self.basis.conj() @ self.basis.T)


def refined(aperture: Aperture, signal: Subspace, points: RealArray, steps: int) -> RayFit:
    """Damped Gauss-Newton steps on all the points together."""
    fit, damping = RayFit.at(aperture, signal, points), 1e-3
    weights = fit.weights(signal)
    for _ in range(steps):
        slopes, residual = fit.slopes(aperture), fit.residual * weights
        amplitudes = np.repeat(fit.amplitudes * weights, aperture.angles_seen, axis=0).conj()
        bend = ((slopes.conj() @ slopes.T) * (amplitudes @ amplitudes.conj().T)).real
        pull = ((slopes.conj() @ residual) * amplitudes).sum(axis=1).real
        step = np.linalg.solve(bend + np.diag(damping * bend.diagonal() + 1e-9), pull)
        moved = aperture.moved(fit.points, step.reshape(len(points), -1))
        tried, misfit = RayFit.at(aperture, signal, moved), power(residual).sum()
        if power(tried.residual * weights).sum() < misfit:
            fit, damping = tried, damping / 10
        else:
            damping = max(30 * damping, 0.3)
        if step @ pull < 0.02 * misfit / residual.size:
            break
    return fit


def extended(aperture: Aperture, signal: Subspace, fit: RayFit, steps: int = 4) -> RayFit:
    """With one more wave."""
    point = aperture.best_addition(fit.residual * fit.weights(signal), fit.basis)
    return refined(aperture, signal, np.vstack([fit.points, point]), steps)


def first_waves(aperture: Aperture, signal: Subspace) -> RayFit:
    """As many waves as there are components."""
    fit = RayFit.at(aperture, signal, np.empty((0, aperture.rank)))
    for _ in range(min(signal.rank, MAX_WAVES)):
        fit = extended(aperture, signal, fit, steps=1)
    return refined(aperture, signal, fit.points, 8)


def log_volume(rank: int, dimensions: int) -> float:
    """Of the set of all complex subspaces of that rank."""
    gammas = sum(lgamma(j + 1) - lgamma(dimensions - j) for j in range(rank))
    return float(rank * (dimensions - rank) * np.log(np.pi) + gammas)


def _evidence(aperture: Aperture, signal: Subspace, fit: RayFit) -> float:
    (elements, waves), rank = fit.atoms.shape, signal.rank
    variances = ARRAY_ERRORS[:, None] ** 2 / elements + signal.scatter
    fits = (elements - waves) * np.log(np.pi * variances) + power(fit.residual).sum(0) / variances
    # Each wave pays for how finely its direction had to be chosen.
    sharpness = np.repeat(power(fit.amplitudes), aperture.angles_seen, axis=0) @ (2 / variances.T)
    sharpness *= power(fit.slopes(aperture)).sum(axis=1, keepdims=True)
    choices = np.log(sharpness / (2 * np.pi) + aperture.beamwidth**-2).sum(axis=0) / 2
    mean = np.logaddexp.reduce(-fits.sum(axis=1) - choices) - np.log(len(ARRAY_ERRORS))
    costs = waves * (WAVE_COST + np.log(aperture.field_of_view)) + (waves - rank) * COHERENT_COST
    return float(mean + log_volume(rank, elements) - log_volume(rank, waves) - costs)


def coherent_rays(aperture: Aperture, signal: Subspace, start: RayFit) -> tuple[float, RayFit]:
    """The best fit with more waves than components, and its evidence; -inf if none gains."""
    elements, rank = signal.vectors.shape
    # Beyond this many, the waves have so much freedom that they fit anything.
    most = min((2 * rank * elements - 2) // (2 * rank + aperture.angles_seen), MAX_WAVES)
    fit, best, highest = start, start, -np.inf
    while len(fit.points) < min(most, len(best.points) + LOOK_AHEAD):
        fit = extended(aperture, signal, fit)
        if (evidence := _evidence(aperture, signal, fit)) > highest:
            best, highest = fit, evidence
    if best is start:
        return highest, best
    best = refined(aperture, signal, best.points, 12)
    highest = _evidence(aperture, signal, best)
    while len(best.points) > rank + 1:  # A later wave may have made an earlier one needless.
        spreads = power(np.linalg.pinv(best.atoms)).sum(axis=1)
        weakest = (power(best.amplitudes * best.weights(signal)).sum(axis=1) / spreads).argmin()
        fit = refined(aperture, signal, np.delete(best.points, weakest, axis=0), 8)
        if (evidence := _evidence(aperture, signal, fit)) < highest:
            break
        best, highest = fit, evidence
    return (highest if highest > _evidence(aperture, signal, start) else -np.inf), best
