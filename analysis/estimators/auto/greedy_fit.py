"""Fitting plane waves to whitened snapshots, one after another. Compiled.

The snapshots are (groups, N) lanes, and always hold what the waves so far have left of them.
"""

import numpy as np

from analysis._jit.decorators import compiled, inner
from analysis._jit.kernels.batched import columns_in_lanes
from analysis._jit.kernels.lanes import across, conj, imag, real, spread, squared
from analysis._jit.kernels.line import beams_of, real_atoms
from analysis._jit.kernels.storage import LanesArray, zero_complex_lanes
from analysis.numerics import ComplexArray, RealArray

OVERSAMPLING = 4
MAX_SWEEPS = 12
REFINING_SWEEPS = 3
SETTLED = 0.3  # A sweep that gains less than this much of one sample's noise is the last.


@inner
def _fill_atom(atom: ComplexArray, gains: RealArray, phase_shift: float) -> None:
    turn = complex(np.cos(2 * np.pi * phase_shift), -np.sin(2 * np.pi * phase_shift))
    phasor = complex(1 / np.sqrt(len(gains)))
    for n in range(len(gains)):
        atom[n], phasor = complex(gains[n] * phasor.real, gains[n] * phasor.imag), phasor * turn


@inner
def _climb(rows: LanesArray, atom: ComplexArray) -> float:
    """One guarded Newton step in the phase shift, from that atom toward the beam's peak."""
    elements, rise, bend = len(atom), 0.0, 0.0
    for group in range(len(rows)):
        level = first = second = spread(0j)
        for n in range(elements):
            term, slope = atom[n].conjugate() * rows[group, n], 2 * np.pi * (n - (elements - 1) / 2)
            level, first, second = level + term, first + slope * term, second + slope * slope * term
        rise -= across(imag(conj(level) * first))
        bend += across(squared(first) - real(conj(level) * second))
    limit = 0.25 / elements
    return min(max(-rise / bend, -limit), limit) if bend < 0 else 0.0


@inner
def _add(rows: LanesArray, atom: ComplexArray, amplitudes: LanesArray, sign: float) -> None:
    for group in range(len(rows)):
        change = sign * amplitudes[group]
        for n in range(len(atom)):
            rows[group, n] += change * atom[n]


@inner
def _take_out(rows: LanesArray, atom: ComplexArray, amplitudes: LanesArray) -> float:
    """Subtract the best-fitting wave, and fill in its amplitudes. Returns its energy."""
    energy = 0.0
    for group in range(len(rows)):
        amplitude = spread(0j)
        for n in range(len(atom)):
            amplitude += atom[n].conjugate() * rows[group, n]
        amplitudes[group] = amplitude
        energy += across(squared(amplitude))
    _add(rows, atom, amplitudes, -1.0)
    return energy


@inner
def _strongest(rows: LanesArray, gains: RealArray, grid: RealArray) -> float:
    beams, points, best, highest = beams_of(grid, rows, gains), OVERSAMPLING * len(gains), 0, 0.0
    for m in range(points):
        energy = 0.0
        for group in range(len(rows)):
            energy += across(squared(beams[m, group]))
        if energy > highest:
            best, highest = m, energy
    return best / points


@inner
def _refit(rows: LanesArray, gains: RealArray, phase_shift: float, atom: ComplexArray) -> float:
    """The phase shift one step on, with its atom filled in."""
    moved = phase_shift + _climb(rows, atom)
    _fill_atom(atom, gains, moved)
    return moved


@inner
def _sweep(
    rows: LanesArray,
    gains: RealArray,
    phase_shifts: RealArray,
    atoms: ComplexArray,
    amplitudes: LanesArray,
) -> float:
    """Fit each wave again in turn. Returns the energy that is left."""
    for k in range(len(phase_shifts)):
        _add(rows, atoms[k], amplitudes[k], 1.0)
        phase_shifts[k] = _refit(rows, gains, phase_shifts[k], atoms[k])
        _take_out(rows, atoms[k], amplitudes[k])
    left = spread(0.0)
    for group in range(len(rows)):
        for n in range(len(gains)):
            left += squared(rows[group, n])
    return float(across(left))


@compiled
def _fit(
    snapshots: ComplexArray,
    gains: RealArray,
    grid: RealArray,
    threshold: float,
    phase_shifts: RealArray,
    atoms: ComplexArray,
) -> int:
    rows = columns_in_lanes(snapshots)
    amplitudes = zero_complex_lanes((len(atoms), len(rows)))
    for found in range(len(atoms)):
        phase_shifts[found] = _strongest(rows, gains, grid)
        _fill_atom(atoms[found], gains, phase_shifts[found])
        for _ in range(2):
            phase_shifts[found] = _refit(rows, gains, phase_shifts[found], atoms[found])
        if _take_out(rows, atoms[found], amplitudes[found]) < threshold:
            return found
        left = np.inf
        for _ in range(MAX_SWEEPS):
            before, left = left, _sweep(rows, gains, phase_shifts[: found + 1], atoms, amplitudes)
            if before - left < SETTLED:
                break
    return len(atoms)


@compiled
def _refine(
    snapshots: ComplexArray, gains: RealArray, phase_shifts: RealArray, atoms: ComplexArray
) -> None:
    rows = columns_in_lanes(snapshots)
    amplitudes = zero_complex_lanes((len(atoms), len(rows)))
    for k in range(len(atoms)):
        _fill_atom(atoms[k], gains, phase_shifts[k])
        _take_out(rows, atoms[k], amplitudes[k])
    for _ in range(REFINING_SWEEPS):
        _sweep(rows, gains, phase_shifts, atoms, amplitudes)


def fit_plane_waves(
    snapshots: ComplexArray, gains: RealArray, threshold: float, most: int
) -> RealArray:
    """Phase shifts of the waves whose energy in the (N, T) snapshots passes `threshold`.

    After each new wave all are fitted again in turn, lest a misfit be taken for one more.
    """
    phase_shifts, atoms = np.empty(most), np.empty((most, len(gains)), complex)
    grid = real_atoms(len(gains), OVERSAMPLING * len(gains))
    own = np.array(snapshots, complex, order="C")
    return phase_shifts[: _fit(own, gains, grid, threshold, phase_shifts, atoms)]


def refine_plane_waves(snapshots: ComplexArray, gains: RealArray, start: RealArray) -> RealArray:
    """The phase shifts near `start` that fit the (N, T) snapshots."""
    phase_shifts, atoms = np.array(start), np.empty((len(start), len(gains)), complex)
    _refine(np.array(snapshots, complex, order="C"), gains, phase_shifts, atoms)
    return phase_shifts
