"""This module fits plane waves to the snapshots of a panel, with no grid of directions.

It minimizes  sum_p |Y_p - A_p(beta) X_p|^2  over the phase shifts beta and the amplitudes X_p.
Y_p holds the snapshots of polarization p, and A_p the whitened steering vectors on its elements.
Waves are added one by one at the strongest beam of what is left, and after each all of them take
Gauss-Newton steps together. For given phase shifts the amplitudes follow by least squares, so a
step is that of variable projection, a textbook method. `grid_step` works it out.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from analysis.array.grid import Grid
from analysis.estimators.pbce.search import Angles
from analysis.numerics import TINY, ComplexArray, RealArray

#: The beams are searched at so many points to a beamwidth, from which a step finds the peak.
OVERSAMPLING = 3
#: A step moves a wave by at most this share of a beamwidth, so that it stays on its own lobe.
MOST_STEP_BEAMWIDTHS = 0.25
#: These shares of a step are tried in turn, until one improves the fit.
STEP_LENGTHS = (1.0, 0.3)
#: The waves take at most so many steps after each new one, and as many again at the end.
MOST_STEPS = 4
#: They go on while a step gains this share of what is left, lest their misfit pass for a new wave.
UNSETTLED_SHARE = 0.2
#: At the end they stop once a step gains less energy than this, in units of the noise.
CONVERGED_ENERGY = 0.3


@dataclass(frozen=True)
class _Fit:
    """A _Fit is the least-squares fit at some (waves, axes) phase shifts.

    residual: (polarizations, columns, places), whose energy is `left`.
    energies: what the fit would lose without each wave. step: Gauss-Newton's, in the phase shifts.
    """

    phase_shifts: RealArray
    residual: ComplexArray
    left: float
    energies: RealArray
    step: RealArray


@lru_cache(maxsize=16)
def _searched_beams(places: int) -> ComplexArray:
    """Return the (places, beams) weights of one axis. At this size they are quicker than an FFT."""
    return np.fft.ifft(np.eye(places), OVERSAMPLING * places, norm="forward")


class _Problem:
    """A _Problem holds the data in the order of the grid's places."""

    def __init__(self, columns: ComplexArray, gains: RealArray, grid: Grid) -> None:
        from analysis.estimators.pbce.grid_step import project  # It loads the compiler.

        self._project, self.shape, self.places = project, grid.shape, math.prod(grid.shape)
        data = grid.arranged(columns).reshape(grid.polarizations, self.places, -1)
        self.data = np.array(data.swapaxes(1, 2), complex, order="C")
        weights = grid.arranged(gains[:, None]).reshape(grid.polarizations, self.places)
        self.gains = weights / (np.linalg.norm(weights, axis=1, keepdims=True) + TINY)
        self.longest_step = MOST_STEP_BEAMWIDTHS / np.array(grid.shape)

    def at(self, phase_shifts: RealArray) -> _Fit:
        (waves, axes), height = phase_shifts.shape, self.places // self.shape[0]
        room = np.zeros((waves, waves * (1 + axes) + self.data.shape[1]), complex)
        residual, energies, step = (
            np.empty_like(self.data),
            np.zeros(waves),
            np.zeros((waves, axes)),
        )
        self._project(self.data, self.gains, height, phase_shifts, room, residual, energies, step)
        return _Fit(phase_shifts, residual, float(np.vdot(residual, residual).real), energies, step)

    def strongest_beam(self, residual: ComplexArray) -> RealArray:
        """Return the (1, axes) phase shifts at which a beam takes the most from the residual."""
        beams = (self.gains[:, None] * residual).reshape(-1, self.places).T
        for places in self.shape:  # The first axis becomes beams, and moves to the end.
            beams = beams.reshape(places, -1).T @ _searched_beams(places)
        points = [OVERSAMPLING * places for places in self.shape]
        parts = beams.reshape(-1, math.prod(points)).view(float)
        squares = np.einsum("cb,cb->b", parts, parts)
        strongest = (squares[::2] + squares[1::2]).argmax()
        return np.asarray(np.array([np.unravel_index(strongest, points)]) / points)

    def stepped(self, fit: _Fit) -> _Fit:
        """Return the fit after one Gauss-Newton step, or the same fit if no step improves it."""
        step = fit.step.clip(-self.longest_step, self.longest_step)
        for length in STEP_LENGTHS:
            if (moved := self.at(fit.phase_shifts + length * step)).left < fit.left:
                return moved
        return fit

    def settled(self, fit: _Fit, share: float) -> _Fit:
        """Return the fit once a step gains next to nothing, or under that share of what is left."""
        for _ in range(MOST_STEPS):
            before, fit = fit.left, self.stepped(fit)
            if before - fit.left < max(share * fit.left, CONVERGED_ENERGY):
                break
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
    for _ in range(min(most, problem.places - 1)):
        added = np.vstack([fit.phase_shifts, problem.strongest_beam(fit.residual)])
        wider = problem.settled(problem.at(added), UNSETTLED_SHARE)
        if fit.left - wider.left < least_energy:
            break
        fit = wider
    fit = problem.settled(fit, 0.0)
    order = np.argsort(-fit.energies)
    return Angles(grid.wrapped(fit.phase_shifts[order]), True, np.sqrt(fit.energies[order]))
