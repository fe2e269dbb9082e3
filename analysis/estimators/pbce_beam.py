"""`pbce-beam` is our form of PBCE for a hybrid array, with the angles found in beamspace.

Dwell k has the covariance B_k R B_k^H + I, where B_k holds its whitened beams. The estimate is the
(N, N) interference R = U X U^H, where U spans the steering vectors of the likeliest plane waves,
and X fits the dwells' sample covariances by weighted least squares.
"""

from functools import partial

import numpy as np

from analysis.estimators.interface import Estimator
from analysis.estimators.pbce.formula import independent_share
from analysis.estimators.slot import Estimate, Slot
from analysis.hybrid import angles
from analysis.numerics import ComplexArray, RealArray, positive_part

#: Directions of the steering vectors' span that are this weak, beside the strongest, are left out.
#: Nearly equal angles give them, and fitting them would only raise the noise.
WEAKEST_DIRECTION = 1e-3


def spectrum(slot: Slot) -> RealArray:
    """Return the dwells' power in each direction of `angles.grid`."""
    dwells, atoms = slot.dwells, angles.grid(slot.array)
    assert dwells is not None
    return slot.shared("spectrum", lambda: angles.learn_spectrum(dwells, atoms))


def waves(slot: Slot, most: int | None) -> tuple[RealArray, ComplexArray]:
    """Return the plane waves that the dwells show, as `angles.find_waves` does."""
    dwells, grid = slot.dwells, slot.array.grid
    assert dwells is not None
    assert grid is not None
    found = partial(angles.find_waves, dwells, grid)
    return slot.shared(("waves", most), lambda: found(spectrum(slot), most))


def project(slot: Slot, phase_shifts: RealArray) -> ComplexArray:
    """Return the interference within the span of the steering vectors, by weighted least squares.

    Regularizing blends it toward independent paths, as on a digital array.
    """
    assert slot.array.grid is not None
    dwells, atoms = slot.dwells, angles.wave_vectors(slot.array.grid, phase_shifts)
    if dwells is None or not len(phase_shifts):
        return np.zeros((len(atoms), len(atoms)), dtype=complex)
    factors = atoms * np.sqrt(angles.learn_spectrum(dwells, atoms))
    independent = factors @ factors.conj().T
    left, strengths, _ = np.linalg.svd(atoms, full_matrices=False)
    basis = left[:, strengths > WEAKEST_DIRECTION * strengths[0]]
    change = basis @ dwells.about(factors)[0].least_squares(basis) @ basis.conj().T
    projected = positive_part(independent + change)
    blend = independent_share(dwells.count) if slot.regularize else 0.0
    return np.asarray(projected + blend * (independent - projected))


def _on_dwells(slot: Slot) -> list[Estimate]:
    phase_shifts, _ = waves(slot, slot.paths)
    return [Estimate(project(slot, phase_shifts), phase_shifts, paths=len(phase_shifts))]


ESTIMATOR = Estimator(
    "pbce-beam",
    "PBCE on a hybrid array, with the angles found in beamspace.",
    on_dwells=_on_dwells,
    family="ours",
    projects=True,
    finds_angles=True,
    needs_full_grid=True,
    colour="#0072b2",
    marker="d",
)
