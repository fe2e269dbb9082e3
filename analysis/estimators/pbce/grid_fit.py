"""This module fits plane waves to the snapshots of a panel, with no grid of directions.

It minimizes  sum_p |Y_p - A_p(beta) X_p|^2  over the phase shifts beta and the amplitudes X_p.
Y_p holds the snapshots of polarization p, and A_p the whitened steering vectors on its elements.
Waves are added one by one at the strongest beam of what is left, and after each all of them take
a Gauss-Newton step together. For given phase shifts the amplitudes follow by least squares, so the
step is that of variable projection, a textbook method.
"""

from dataclasses import dataclass

import numpy as np

from analysis.array.grid import Grid, beam_energies
from analysis.estimators.pbce.search import Angles
from analysis.numerics import TINY, ComplexArray, RealArray, adjoint, power

#: The beams are searched at so many points to a beamwidth, from which a step finds the peak.
OVERSAMPLING = 3
#: A step moves a wave by at most this share of a beamwidth, so that it stays on its own lobe.
MOST_STEP_BEAMWIDTHS = 0.25
#: These shares of a step are tried in turn, until one improves the fit.
STEP_LENGTHS = (1.0, 0.3)
#: At the end the waves take at most so many more steps.
LAST_STEPS = 4
#: They stop once a step gains less energy than this, in units of the noise.
CONVERGED_ENERGY = 0.3
#: This is added to a Gram matrix of unit diagonal, so that waves that meet leave it regular.
RIDGE = 1e-9
#: This share of the Hessian's diagonal is added to it, which shortens steps that nothing settles.
DAMPING = 1e-3


@dataclass(frozen=True)
class _Fit:
    """A _Fit is the least-squares fit at some phase shifts. Its arrays begin with the polarization.

    phase_shifts: (waves, axes). atoms: (., places, waves). inverse: that of atoms^H atoms.
    amplitudes: (., waves, columns). residual: (., places, columns), whose energy is `left`.
    """

    phase_shifts: RealArray
    atoms: ComplexArray
    inverse: ComplexArray
    amplitudes: ComplexArray
    residual: ComplexArray
    left: float


class _Problem:
    """A _Problem holds the data in the order of the grid's places."""

    def __init__(self, columns: ComplexArray, gains: RealArray, grid: Grid) -> None:
        self.shape = np.array(grid.shape)
        self.data = grid.arranged(columns).reshape(grid.polarizations, -1, columns.shape[1])
        weights = grid.arranged(gains[:, None]).reshape(grid.polarizations, -1, 1)
        self.gains = weights / (np.linalg.norm(weights, axis=1, keepdims=True) + TINY)
        # Phases count from the panel's centre, where an amplitude's phase and a direction decouple.
        places = np.indices(grid.shape).reshape(len(grid.shape), -1).T - (self.shape - 1) / 2
        self.phases = -2j * np.pi * places

    def at(self, phase_shifts: RealArray) -> _Fit:
        atoms = self.gains * np.exp(self.phases @ phase_shifts.T)
        beams = adjoint(atoms)
        inverse = np.linalg.inv(beams @ atoms + RIDGE * np.eye(len(phase_shifts)))
        amplitudes = inverse @ (beams @ self.data)
        residual = self.data - atoms @ amplitudes
        left = float(np.vdot(residual, residual).real)
        return _Fit(phase_shifts, atoms, inverse, amplitudes, residual, left)

    def strongest_beam(self, residual: ComplexArray) -> RealArray:
        """Return the (1, axes) phase shifts at which a beam takes the most from the residual."""
        points = OVERSAMPLING * self.shape
        arranged = (self.gains * residual).reshape(len(residual), *self.shape, -1)
        energies = beam_energies(arranged, tuple(points))
        return np.asarray(np.array([np.unravel_index(energies.argmax(), energies.shape)]) / points)

    def stepped(self, fit: _Fit) -> _Fit:
        """Return the fit after one Gauss-Newton step, or the same fit if no step improves it."""
        waves, axes = fit.phase_shifts.shape
        slopes = (fit.atoms[..., None] * self.phases[:, None]).reshape(*fit.atoms.shape[:2], -1)
        along, amplitudes = adjoint(slopes), fit.amplitudes.repeat(axes, axis=1)
        overlap = along @ fit.atoms
        outside = along @ slopes - overlap @ fit.inverse @ adjoint(overlap)
        hessian = (outside * (amplitudes.conj() @ amplitudes.swapaxes(1, 2))).real.sum(axis=0)
        gradient = ((along @ fit.residual) * amplitudes.conj()).real.sum(axis=(0, 2))
        hessian += np.diag(DAMPING * np.abs(hessian.diagonal()) + RIDGE)
        longest = MOST_STEP_BEAMWIDTHS / self.shape
        step = np.linalg.solve(hessian, gradient).reshape(waves, axes).clip(-longest, longest)
        for length in STEP_LENGTHS:
            if (moved := self.at(fit.phase_shifts + length * step)).left < fit.left:
                return moved
        return fit


def fit_waves(
    columns: ComplexArray, gains: RealArray, grid: Grid, least_energy: float, most: int
) -> Angles:
    """Return the plane waves in (elements, any) columns, strongest first.

    gains: (elements,), the whitening weights of the steering vectors; zero for a dead element.
    least_energy: a wave must take so much from the residual, in the columns' units squared.
    most: the most waves. Their `weights` are their amplitudes, over all columns and polarizations.
    """
    if columns.shape[1] > len(columns):
        columns = np.linalg.qr(columns.T).R.T  # Fewer, with the same energy in every beam.
    problem = _Problem(columns, gains, grid)
    fit = problem.at(np.empty((0, len(grid.shape))))
    for _ in range(min(most, problem.data.shape[1] - 1)):
        added = np.vstack([fit.phase_shifts, problem.strongest_beam(fit.residual)])
        wider = problem.stepped(problem.at(added))
        if fit.left - wider.left < least_energy:
            break
        fit = wider
    for _ in range(LAST_STEPS if len(fit.phase_shifts) else 0):
        before, fit = fit.left, problem.stepped(fit)
        if before - fit.left < CONVERGED_ENERGY:
            break
    # What the fit would lose without each wave. Two that nearly meet have huge amplitudes instead.
    variances = np.einsum("pkk->pk", fit.inverse).real
    energies = (power(fit.amplitudes).sum(axis=2) / variances).sum(axis=0)
    order = np.argsort(-energies)
    return Angles(grid.wrapped(fit.phase_shifts[order]), True, np.sqrt(energies[order]))
