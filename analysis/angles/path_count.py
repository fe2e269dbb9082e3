"""How many paths the snapshots show.

Eigenvalues cannot tell: the rays of one interferer are coherent, and T snapshots give at most T
of them. So plane waves are fitted one by one, until the strongest beam that is left could be noise.
"""

import numpy as np

from analysis.arrays import ComplexArray, RealArray, power
from analysis.observation import Observation
from analysis.peaks import highest_peak

FALSE_ALARM = 0.3  # Generous, because a missed path costs more throughput than a spurious one.
POLISH_STEPS = 3


def _residual(observation: Observation, phase_shifts: RealArray) -> ComplexArray:
    basis = np.linalg.qr(observation.atoms(phase_shifts))[0]
    snapshots = observation.snapshots
    residual: ComplexArray = snapshots - basis @ (basis.conj().T @ snapshots)
    return residual


def _polish(observation: Observation, phase_shifts: RealArray) -> tuple[RealArray, ComplexArray]:
    """Gauss-Newton on all the phase shifts at once, lest a misfit be counted as another path."""
    residual = _residual(observation, phase_shifts)
    for _ in range(POLISH_STEPS):
        atoms = observation.atoms(phase_shifts)
        inverse = np.linalg.pinv(atoms)
        amplitudes = inverse @ observation.snapshots
        slopes = -2j * np.pi * np.arange(observation.elements)[:, None] * atoms
        slopes -= atoms @ (inverse @ slopes)
        normal = ((slopes.conj().T @ slopes) * (amplitudes @ amplitudes.conj().T).T).real
        gradient = ((slopes.conj().T @ residual) * amplitudes.conj()).sum(axis=1).real
        limit = 0.25 / observation.elements
        moved = phase_shifts + np.linalg.lstsq(normal, gradient, rcond=None)[0].clip(-limit, limit)
        moved_residual = _residual(observation, moved)
        gain = power(residual).sum() - power(moved_residual).sum()
        if gain > 0:
            phase_shifts, residual = moved, moved_residual
        if gain < 1:  # One sample's worth of noise.
            break
    return phase_shifts, residual


def count_paths(observation: Observation) -> int:
    from scipy.special import gammainccinv

    # A search off the grid has about three independent tries to a beamwidth.
    tries = 3 * observation.elements
    threshold = gammainccinv(observation.count, FALSE_ALARM / tries)
    phase_shifts, residual = np.empty(0), observation.snapshots
    while len(phase_shifts) < observation.live_elements - 1:
        candidate = highest_peak(residual.T * observation.element_gains)
        if power(observation.atoms([candidate]).conj().T @ residual).sum() < threshold:
            break
        phase_shifts, residual = _polish(observation, np.append(phase_shifts, candidate))
    return len(phase_shifts)
