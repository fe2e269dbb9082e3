"""Fitting plane waves to whitened snapshots, one after another. Compiled."""

import numpy as np

from analysis.arrays import ComplexArray, RealArray
from analysis.compiled import compiled, dot, inner

OVERSAMPLING = 4
MAX_SWEEPS = 12
SETTLED = 0.3  # A sweep that gains less than this much of one sample's noise is the last.


@inner
def _slopes(rows: ComplexArray, gains: RealArray, phase_shift: float) -> tuple[float, float]:
    """The first and second derivatives of a beam's energy in the phase shift, to one scale."""
    elements = len(gains)
    turn = complex(np.cos(2 * np.pi * phase_shift), np.sin(2 * np.pi * phase_shift))
    rise = bend = 0.0
    for t in range(len(rows)):
        level = first = second = 0j
        for n in range(elements - 1, -1, -1):
            term, slope = gains[n] * rows[t, n], 2 * np.pi * (n - (elements - 1) / 2)
            level, first = level * turn + term, first * turn + slope * term
            second = second * turn + slope * slope * term
        rise -= (level.conjugate() * first).imag
        bend += first.real**2 + first.imag**2 - (level.conjugate() * second).real
    return rise, bend


@inner
def _climb(rows: ComplexArray, gains: RealArray, phase_shift: float) -> float:
    """One guarded Newton step toward the beam's peak."""
    rise, bend = _slopes(rows, gains, phase_shift)
    limit = 0.25 / len(gains)
    return phase_shift + (min(max(-rise / bend, -limit), limit) if bend < 0 else 0.0)


@inner
def _add(rows: ComplexArray, atom: ComplexArray, amplitudes: ComplexArray, sign: float) -> None:
    for t in range(len(rows)):
        change = sign * amplitudes[t]
        for n in range(len(atom)):
            rows[t, n] += change * atom[n]


@inner
def _take_out(
    rows: ComplexArray,
    gains: RealArray,
    phase_shift: float,
    atom: ComplexArray,
    amplitudes: ComplexArray,
) -> float:
    """Subtract the best-fitting wave, and fill in its atom and amplitudes. Returns its energy."""
    turn = complex(np.cos(2 * np.pi * phase_shift), -np.sin(2 * np.pi * phase_shift))
    phasor, energy = complex(1 / np.sqrt(len(gains))), 0.0
    for n in range(len(gains)):
        atom[n], phasor = gains[n] * phasor, phasor * turn
    for t in range(len(rows)):
        amplitude = 0j
        for n in range(len(gains)):
            amplitude += atom[n].conjugate() * rows[t, n]
        amplitudes[t] = amplitude
        energy += amplitude.real**2 + amplitude.imag**2
    _add(rows, atom, amplitudes, -1.0)
    return energy


@inner
def _strongest(rows: ComplexArray, gains: RealArray) -> float:
    points = OVERSAMPLING * len(gains)
    turns, level = np.empty(points, np.complex128), np.empty(points, np.complex128)
    turn, phasor = complex(np.cos(2 * np.pi / points), np.sin(2 * np.pi / points)), 1 + 0j
    for m in range(points):
        turns[m], phasor = phasor, phasor * turn
    energies, best = np.zeros(points), 0
    for t in range(len(rows)):
        level[:] = 0
        for n in range(len(gains) - 1, -1, -1):
            term = gains[n] * rows[t, n]
            for m in range(points):
                level[m] = level[m] * turns[m] + term
        for m in range(points):
            energies[m] += level[m].real ** 2 + level[m].imag ** 2
    for m in range(points):
        best = m if energies[m] > energies[best] else best
    return _climb(rows, gains, _climb(rows, gains, best / points))


@compiled
def fit_plane_waves(rows: ComplexArray, gains: RealArray, threshold: float, most: int) -> RealArray:
    """Phase shifts of the waves whose energy passes `threshold`. `rows` becomes the residual.

    rows: (T, N). After each new wave all are fitted again in turn, lest a misfit be taken for
    one more.
    """
    phase_shifts, amplitudes = np.empty(most), np.empty((most, len(rows)), np.complex128)
    atoms = np.empty((most, len(gains)), np.complex128)
    for found in range(most):
        phase_shifts[found] = _strongest(rows, gains)
        if _take_out(rows, gains, phase_shifts[found], atoms[found], amplitudes[found]) < threshold:
            return phase_shifts[:found]
        left = np.inf
        for _ in range(MAX_SWEEPS):
            for k in range(found + 1):
                _add(rows, atoms[k], amplitudes[k], 1.0)
                phase_shifts[k] = _climb(rows, gains, phase_shifts[k])
                _take_out(rows, gains, phase_shifts[k], atoms[k], amplitudes[k])
            parts = rows.view(np.float64).reshape(2 * rows.size)
            before, left = left, dot(parts, parts)
            if before - left < SETTLED:
                break
    return phase_shifts
