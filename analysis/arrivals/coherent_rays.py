"""This module fits plane waves that together span a signal subspace, coherent or not.

Evidence is the log of how much likelier the subspace is with the waves than if it lay at random.
"""

from dataclasses import dataclass
from math import lgamma

import numpy as np

from analysis.array.aperture import Aperture
from analysis.arrivals.subspace import Subspace
from analysis.numerics import ComplexArray, RealArray, power

#: These relative rms errors of an element, from excellent calibration to none, are equally likely.
ARRAY_ERRORS = np.geomspace(0.003, 1.0, 24)
#: No array is trusted to better than 1% rms, lest one clean component outweigh all the others.
MIN_ARRAY_ERROR_POWER = 1e-4
#: A wave must bring this much evidence, odds of 7 to 1, so that a marginal one is left out.
WAVE_COST = 2.0
#: A wave with no component of its own must bring this much more, since array errors mimic it.
COHERENT_COST = 1.5
#: This caps the time taken, as each added wave refits all the others.
MAX_WAVES = 32
#: So many waves are tried beyond the best fit, since some rays help only together.
LOOK_AHEAD = 3

#: The first Levenberg-Marquardt step is almost a plain Gauss-Newton one.
FIRST_DAMPING = 1e-3
#: The damping falls by this factor after a step that helps, as is usual.
DAMPING_FALL = 10
#: It rises faster after a step that fails, because only a few steps are taken.
DAMPING_RISE = 30
#: It rises at least to this, since much less would repeat the failed step.
MIN_DAMPING_AFTER_FAILURE = 0.3
#: The fit ends when a step promises less than this share of one residual entry's mean power.
CONVERGED_SHARE = 0.02
#: A fit takes so many steps after a wave is added. Each later wave moves it again.
ADDING_STEPS = 4
#: A set of waves gets more steps before its evidence is compared.
SETTLING_STEPS = 8
#: The best set gets the most, since its directions are reported.
FINAL_STEPS = 12

#: This keeps the amplitudes finite when two waves coincide.
ATOM_RIDGE = 1e-12
#: This keeps a step finite when a wave has no amplitude.
HESSIAN_RIDGE = 1e-9


@dataclass(frozen=True)
class RayFit:
    """A RayFit is the least-squares fit V = A X + E of plane waves to a subspace's vectors V.

    points: (waves, rank of the aperture).
    atoms: A, (elements, waves).
    basis: orthonormal columns that span A.
    amplitudes: X, (waves, components).
    residual: E, (elements, components).
    """

    points: RealArray
    atoms: ComplexArray
    basis: ComplexArray
    amplitudes: ComplexArray
    residual: ComplexArray

    @classmethod
    def at(cls, aperture: Aperture, signal: Subspace, points: RealArray) -> "RayFit":
        """Return the fit of waves at exactly these points."""
        atoms = aperture.atoms(points)
        basis, triangle = np.linalg.qr(atoms)
        inside = basis.conj().T @ signal.vectors
        amplitudes = np.linalg.solve(triangle + ATOM_RIDGE * np.eye(len(points)), inside)
        return cls(points, atoms, basis, amplitudes, signal.vectors - basis @ inside)

    def weights(self, signal: Subspace) -> RealArray:
        """Return each component's weight: one over the rms of its noise and the array's error."""
        error = max(
            float(power(self.residual).mean(axis=0).min()),
            MIN_ARRAY_ERROR_POWER / len(self.residual),
        )
        return np.asarray((signal.scatter + error) ** -0.5)

    def jacobian(self, aperture: Aperture) -> ComplexArray:
        """Return the derivatives of the atoms by their points, projected off the atoms' span.

        The shape is (waves * angles_seen, elements).
        """
        whole = 1j * (aperture.tangents(self.points) @ aperture.radians.T) * self.atoms.T[:, None]
        rows = whole.reshape(-1, len(self.atoms))
        return np.asarray(rows - rows @ self.basis.conj() @ self.basis.T)


def refined(aperture: Aperture, signal: Subspace, points: RealArray, steps: int) -> RayFit:
    """Return the fit after at most `steps` Levenberg-Marquardt steps on all the points.

    The steps lower |E W|^2, where E is the residual and W holds the components' weights. This is
    the textbook weighted subspace fit.
    """
    fit, damping = RayFit.at(aperture, signal, points), FIRST_DAMPING
    weights = fit.weights(signal)
    for _ in range(steps):
        jacobian, residual = fit.jacobian(aperture), fit.residual * weights
        amplitudes = np.repeat(fit.amplitudes * weights, aperture.angles_seen, axis=0).conj()
        hessian = ((jacobian.conj() @ jacobian.T) * (amplitudes @ amplitudes.conj().T)).real
        descent = ((jacobian.conj() @ residual) * amplitudes).sum(axis=1).real
        step = np.linalg.solve(
            hessian + np.diag(damping * hessian.diagonal() + HESSIAN_RIDGE), descent
        )
        moved = aperture.moved(fit.points, step.reshape(len(points), -1))
        tried, misfit = RayFit.at(aperture, signal, moved), power(residual).sum()
        if power(tried.residual * weights).sum() < misfit:
            fit, damping = tried, damping / DAMPING_FALL
        else:
            damping = max(DAMPING_RISE * damping, MIN_DAMPING_AFTER_FAILURE)
        if step @ descent < CONVERGED_SHARE * misfit / residual.size:
            break
    return fit


def extended(
    aperture: Aperture, signal: Subspace, fit: RayFit, steps: int = ADDING_STEPS
) -> RayFit:
    """Return the fit with one more wave, placed where it explains most of the residual."""
    point = aperture.best_addition(fit.residual * fit.weights(signal), fit.basis)
    return refined(aperture, signal, np.vstack([fit.points, point]), steps)


def first_waves(aperture: Aperture, signal: Subspace) -> RayFit:
    """Return a greedy fit of as many waves as there are components."""
    fit = RayFit.at(aperture, signal, np.empty((0, aperture.rank)))
    for _ in range(min(signal.rank, MAX_WAVES)):
        fit = extended(aperture, signal, fit, steps=1)
    return refined(aperture, signal, fit.points, SETTLING_STEPS)


def log_volume(rank: int, dimensions: int) -> float:
    """Return the log of the volume of all complex subspaces of rank r in N dimensions.

    The volume is pi^(r (N - r)) prod(j! / (N - 1 - j)!, j = 0 ... r - 1), the textbook one of the
    Grassmann manifold. A subspace that lies at random has one over it as its density.
    """
    gammas = sum(lgamma(j + 1) - lgamma(dimensions - j) for j in range(rank))
    return float(rank * (dimensions - rank) * np.log(np.pi) + gammas)


def _evidence(aperture: Aperture, signal: Subspace, fit: RayFit) -> float:
    """Return the fit's evidence, less the cost of its waves.

    The residual is Gaussian, with the variance of the noise plus one of the `ARRAY_ERRORS`, and the
    likelihood is averaged over those. The points are integrated out by Laplace's approximation.
    """
    (elements, waves), rank = fit.atoms.shape, signal.rank
    variances = ARRAY_ERRORS[:, None] ** 2 / elements + signal.scatter
    fits = (elements - waves) * np.log(np.pi * variances) + power(fit.residual).sum(0) / variances
    # Each wave pays for how finely its direction had to be chosen.
    information = np.repeat(power(fit.amplitudes), aperture.angles_seen, axis=0) @ (2 / variances.T)
    information *= power(fit.jacobian(aperture)).sum(axis=1, keepdims=True)
    occam_factors = np.log(information / (2 * np.pi) + aperture.beamwidth**-2).sum(axis=0) / 2
    mean = np.logaddexp.reduce(-fits.sum(axis=1) - occam_factors) - np.log(len(ARRAY_ERRORS))
    costs = waves * (WAVE_COST + np.log(aperture.field_of_view)) + (waves - rank) * COHERENT_COST
    return float(mean + log_volume(rank, elements) - log_volume(rank, waves) - costs)


def fit_coherent_rays(aperture: Aperture, signal: Subspace, start: RayFit) -> tuple[float, RayFit]:
    """Return the evidence of the best fit with more waves than components, and that fit.

    Waves are added to `start` one by one, and needless ones are then dropped. The evidence is minus
    infinity if the result is no better than `start`.
    """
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
    best = refined(aperture, signal, best.points, FINAL_STEPS)
    highest = _evidence(aperture, signal, best)
    while len(best.points) > rank + 1:  # A later wave may have made an earlier one needless.
        spreads = power(np.linalg.pinv(best.atoms)).sum(axis=1)
        weakest = (power(best.amplitudes * best.weights(signal)).sum(axis=1) / spreads).argmin()
        fit = refined(aperture, signal, np.delete(best.points, weakest, axis=0), SETTLING_STEPS)
        if (evidence := _evidence(aperture, signal, fit)) < highest:
            break
        best, highest = fit, evidence
    return (highest if highest > _evidence(aperture, signal, start) else -np.inf), best
