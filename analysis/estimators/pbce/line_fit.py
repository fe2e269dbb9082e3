"""This compiled module fits plane waves to whitened snapshots, one after another.

It lowers |Y - sum_k a(beta_k) x_k^T|^2 by the textbook greedy method, with Newton steps in each
phase shift beta_k, in cycles per element. The snapshots are (groups, N) lanes, and always hold what
the waves so far have left of them.
"""

import numpy as np

from analysis._jit.decorators import compiled, compiled_helper
from analysis._jit.kernels.batched import columns_in_lanes
from analysis._jit.kernels.lanes import across, conj, imag, real, spread, squared
from analysis._jit.kernels.line import beams_of, real_atoms
from analysis._jit.kernels.storage import LanesArray, zero_complex_lanes
from analysis.numerics import ComplexArray, RealArray

#: Grid points in a beamwidth. The best of them is then within reach of Newton's method.
OVERSAMPLING = 4
#: A step is at most one spacing of that grid, in beamwidths, so that it stays on its own lobe.
LONGEST_STEP = 1 / OVERSAMPLING
#: The Newton steps that take a new wave from the grid to its peak.
FIRST_STEPS = 2
#: The limit on the sweeps over all waves after each new one. It bounds the time for close waves.
MAX_SWEEPS = 12
#: The sweeps for waves that start near their peaks already.
REFINING_SWEEPS = 3
#: A sweep that gains less than this much of one sample's noise is the last.
SETTLED = 0.3


@compiled_helper
def _fill_atom(atom: ComplexArray, gains: RealArray, phase_shift: float) -> None:
    """Fill in the whitened steering vector of that phase shift, with unit length."""
    rotation = complex(np.cos(2 * np.pi * phase_shift), -np.sin(2 * np.pi * phase_shift))
    phasor = complex(1 / np.sqrt(len(gains)))
    for n in range(len(gains)):
        atom[n], phasor = complex(gains[n] * phasor.real, gains[n] * phasor.imag), phasor * rotation


@compiled_helper
def _newton_step(rows: LanesArray, atom: ComplexArray) -> float:
    """Return one guarded Newton step in the phase shift, from that atom toward the beam's peak."""
    elements, gradient, hessian = len(atom), 0.0, 0.0
    for group in range(len(rows)):
        level = first = second = spread(0j)
        for n in range(elements):
            term, slope = atom[n].conjugate() * rows[group, n], 2 * np.pi * (n - (elements - 1) / 2)
            level, first, second = level + term, first + slope * term, second + slope * slope * term
        gradient -= across(imag(conj(level) * first))
        hessian += across(squared(first) - real(conj(level) * second))
    limit = LONGEST_STEP / elements
    return min(max(-gradient / hessian, -limit), limit) if hessian < 0 else 0.0


@compiled_helper
def _add(rows: LanesArray, atom: ComplexArray, amplitudes: LanesArray, sign: float) -> None:
    """Add the wave with that atom and those amplitudes to the snapshots, times `sign`."""
    for group in range(len(rows)):
        change = sign * amplitudes[group]
        for n in range(len(atom)):
            rows[group, n] += change * atom[n]


@compiled_helper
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


@compiled_helper
def _strongest(rows: LanesArray, gains: RealArray, grid: RealArray) -> float:
    """Return the phase shift of the grid's strongest beam."""
    beams, points, best, highest = beams_of(grid, rows, gains), OVERSAMPLING * len(gains), 0, 0.0
    for m in range(points):
        energy = 0.0
        for group in range(len(rows)):
            energy += across(squared(beams[m, group]))
        if energy > highest:
            best, highest = m, energy
    return best / points


@compiled_helper
def _refit(rows: LanesArray, gains: RealArray, phase_shift: float, atom: ComplexArray) -> float:
    """Return the phase shift one Newton step on, and fill in its atom."""
    moved = phase_shift + _newton_step(rows, atom)
    _fill_atom(atom, gains, moved)
    return moved


@compiled_helper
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
    """Fill in the phase shifts of `fit_plane_waves`, and return how many there are."""
    rows = columns_in_lanes(snapshots)
    amplitudes = zero_complex_lanes((len(atoms), len(rows)))
    for found in range(len(atoms)):
        phase_shifts[found] = _strongest(rows, gains, grid)
        _fill_atom(atoms[found], gains, phase_shifts[found])
        for _ in range(FIRST_STEPS):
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
    """Move the phase shifts in place, as `refine_plane_waves` describes."""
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
    """Return the phase shifts of the waves whose energy in (N, T) snapshots passes `threshold`.

    After each new wave all are fitted again in turn, lest a misfit be taken for one more.
    """
    phase_shifts, atoms = np.empty(most), np.empty((most, len(gains)), complex)
    grid = real_atoms(len(gains), OVERSAMPLING * len(gains))
    own = np.array(snapshots, complex, order="C")
    return phase_shifts[: _fit(own, gains, grid, threshold, phase_shifts, atoms)]


def refine_plane_waves(snapshots: ComplexArray, gains: RealArray, start: RealArray) -> RealArray:
    """Return the phase shifts near `start` that fit the (N, T) snapshots."""
    phase_shifts, atoms = np.array(start), np.empty((len(start), len(gains)), complex)
    _refine(np.array(snapshots, complex, order="C"), gains, phase_shifts, atoms)
    return phase_shifts
