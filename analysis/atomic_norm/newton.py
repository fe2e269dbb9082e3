"""The dedicated solver: a primal-dual Newton method on the saddle problem.

Z is the multiplier of Q >= 0, s of mu >= 0 and tau of sum(mu) = 1. Each step follows the central
path Q Z = eps I, mu s = eps, with a predictor and a corrector on one factorization.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from analysis.arrays import ComplexArray, RealArray, from_spectrum, power
from analysis.atomic_norm.program import AtomicNormSolution, Program
from analysis.atomic_norm.saddle import SaddlePoint, toeplitz_basis

MAX_STEPS = 100
BOUNDARY_FRACTION = 0.9
MIN_CENTRING = 0.1


@dataclass(frozen=True)
class _Variables:
    """A point, or a direction: p, Z, mu, s and tau."""

    spectrum: RealArray
    cone_dual: RealArray
    weights: RealArray
    slacks: RealArray
    tau: float

    def moved(self, direction: "_Variables", length: float) -> "_Variables":
        return _Variables(
            self.spectrum + length * direction.spectrum,
            self.cone_dual + length * direction.cone_dual,
            self.weights + length * direction.weights,
            self.slacks + length * direction.slacks,
            self.tau + length * direction.tau,
        )


def _beam_powers(basis: RealArray, matrix: RealArray) -> RealArray:
    powers: RealArray = (basis * (matrix @ basis)).sum(axis=0)
    return powers


def _cholesky(matrix: RealArray) -> RealArray:
    factor, failure = lapack.dpotrf(matrix, lower=1)
    if failure:
        raise np.linalg.LinAlgError("rounding has made a matrix indefinite")
    return np.asarray(factor)


def _inverse_root(matrix: RealArray) -> RealArray:
    return np.asarray(lapack.dtrtri(_cholesky(matrix), lower=1)[0])


class _NewtonSystem:
    """The linearized optimality conditions at one point, with mu eliminated."""

    def __init__(self, basis: RealArray, at: _Variables, saddle: SaddlePoint) -> None:
        self._basis, self._at, self._saddle = basis, at, saddle
        self._primal_root = _inverse_root(from_spectrum(basis, at.spectrum))
        self._dual_root = _inverse_root(at.cone_dual)
        self._inverse = self._primal_root.T @ self._primal_root
        curvature = saddle.curvature()
        barrier = (basis.T @ self._inverse @ basis) * (basis.T @ at.cone_dual @ basis)
        self._mixed = curvature.mixed
        self._compliance = 1 / (at.slacks / at.weights - curvature.weights)
        shares = self._compliance / self._compliance.sum()
        centred = self._mixed - (self._mixed @ shares)[:, None]
        self._factor = _cholesky(
            curvature.spectrum + barrier + (centred * self._compliance) @ centred.T
        )
        self._centred, self._shares = centred, shares

    def complementarity(self, point: _Variables) -> float:
        """The mean of Q Z and mu s: the eps of the central path near `point`."""
        cone = point.spectrum @ _beam_powers(self._basis, point.cone_dual)
        degrees = len(self._basis) + len(point.weights)
        return float(cone + point.weights @ point.slacks) / degrees

    def direction(self, target: float, predictor: _Variables | None = None) -> _Variables:
        at, basis = self._at, self._basis
        cone_goal, slack_goal = target * self._inverse, target / at.weights
        if predictor is not None:
            change = from_spectrum(basis, predictor.spectrum)
            cone_goal = cone_goal - self._inverse @ change @ predictor.cone_dual
            slack_goal = slack_goal - predictor.weights * predictor.slacks / at.weights
        pull = self._saddle.norms + slack_goal - at.tau
        right = self._saddle.dual_polynomial - 1 + _beam_powers(basis, cone_goal)
        right -= self._centred @ (self._compliance * pull)
        spectrum = lapack.dpotrs(self._factor, right, lower=1)[0]
        pull = pull + spectrum @ self._mixed
        tau = float(pull @ self._shares)
        weights = self._compliance * (pull - tau)
        dual = cone_goal - self._inverse @ from_spectrum(basis, spectrum) @ at.cone_dual
        return _Variables(
            spectrum=spectrum,
            cone_dual=(dual + dual.T) / 2 - at.cone_dual,
            weights=weights,
            slacks=slack_goal - at.slacks * (1 + weights / at.weights),
            tau=tau,
        )

    def step_length(self, direction: _Variables, fraction: float) -> float:
        """1, or that fraction of the way to the nearest boundary if it is nearer."""
        primal = from_spectrum(self._primal_root @ self._basis, direction.spectrum)
        dual = self._dual_root @ direction.cone_dual @ self._dual_root.T
        fastest_shrink = -min(
            np.linalg.eigvalsh(np.stack([primal, dual])).min(),
            (direction.weights / self._at.weights).min(),
            (direction.slacks / self._at.slacks).min(),
        )
        return fraction / max(float(fastest_shrink), fraction)


def _step(basis: RealArray, at: _Variables, saddle: SaddlePoint) -> _Variables:
    system = _NewtonSystem(basis, at, saddle)
    now = system.complementarity(at)
    predictor = system.direction(0.0)
    reach = system.step_length(predictor, 1.0)
    centring = max((system.complementarity(at.moved(predictor, reach)) / now) ** 2, MIN_CENTRING)
    corrector = system.direction(min(centring, 1.0) * now, predictor)
    return at.moved(corrector, system.step_length(corrector, BOUNDARY_FRACTION))


def _polynomial_peak(basis: RealArray, at: _Variables, saddle: SaddlePoint) -> float:
    """An upper bound on the dual polynomial over every angle.

    The polynomial is 1 - a^H Z a + r, with Z >= 0. The residual r is known at the 2N - 1 grid
    points, and between them it exceeds their largest by at most the Lebesgue constant.
    """
    residual = saddle.dual_polynomial - 1 + _beam_powers(basis, at.cone_dual)
    lebesgue = 5 / 3 + 2 / np.pi * np.log(len(basis))
    return float(1 + lebesgue * np.abs(residual).max())


def _start(atoms: ComplexArray, snapshots: ComplexArray) -> _Variables:
    """An interior point shaped like the beam amplitudes, which the optimal Q resembles."""
    elements, count = snapshots.shape
    amplitudes = np.sqrt(power(atoms.conj().T @ snapshots).mean(axis=1))
    spectrum = 0.3 * amplitudes + 0.1 * amplitudes.mean()
    slacks = np.full(count, spectrum.sum() * count / elements)
    return _Variables(spectrum, np.eye(elements), np.full(count, 1 / count), slacks, 0.0)


def solve(program: Program, tolerance: float) -> AtomicNormSolution:
    """Iterate until the duality gap is below `tolerance` times the objective."""
    elements, count = program.snapshots.shape
    scale = float(np.sqrt(power(program.snapshots).sum(axis=0).max()))
    if scale == 0:
        zero = np.zeros((elements, elements), dtype=complex)
        return AtomicNormSolution(0.0, zero, np.zeros_like(program.snapshots), 0.0, True, 0)
    snapshots = program.snapshots / scale
    gamma = 2 * scale * (1 - program.eta) / (count * program.eta)
    ideal_atoms, basis = toeplitz_basis(elements)
    atoms = program.element_gains[:, None] * ideal_atoms

    at = _start(atoms, snapshots)
    steps = 0
    while True:
        saddle = SaddlePoint(atoms, snapshots, gamma, at.spectrum, at.weights)
        gap = saddle.upper_bound - saddle.lower_bound(_polynomial_peak(basis, at, saddle))
        converged = gap <= tolerance * saddle.upper_bound
        if converged or steps == MAX_STEPS:
            break
        try:
            at = _step(basis, at, saddle)
        except np.linalg.LinAlgError:
            break
        steps += 1

    toeplitz = from_spectrum(ideal_atoms, at.spectrum) * scale
    unit = scale * program.eta / 2
    return AtomicNormSolution(
        objective=unit * saddle.upper_bound,
        toeplitz=toeplitz,
        denoised=toeplitz @ (program.element_gains[:, None] * saddle.coefficients),
        duality_gap=unit * max(gap, 0.0),
        converged=bool(converged),
        iterations=steps,
    )
