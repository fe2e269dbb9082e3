"""The estimators that work on dwells, and why the others do not."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import ComplexArray, RealArray, from_spectrum, power
from analysis.errors import AnalysisError
from analysis.estimators import HYBRID_ONLY, Estimate, check_geometry, check_name, check_paths
from analysis.geometry import PlacedArray, steering
from analysis.hybrid import angles, auto
from analysis.hybrid.dwells import Dwells, adjoint
from analysis.observation import checked_phase_shifts

ESTIMATORS = ("ls", "auto", HYBRID_ONLY, "pbce-id", "mrc")
_PROGRAM = "its atomic-norm program takes every element's samples at once"
_SHRINKAGE = "its weight is derived for the sample covariance of every element"
_REPAIR = "it repairs a sample covariance, and there is none; ls here has its eigenvalues raised"
_WHY_NOT = {
    "pbce-gae": _PROGRAM,
    "pbce-sge": _PROGRAM,
    "pbce-gec": _PROGRAM,
    "pbce-gec-weighted": _PROGRAM,
    "pbce-music": "it needs the noise subspace of all the elements, which no dwell shows",
    "loaded": _REPAIR,
    "fml": _REPAIR,
    "rblw": _SHRINKAGE,
    "oas": _SHRINKAGE,
}


def check_works(name: str, placed: PlacedArray | None) -> None:
    if name in _WHY_NOT:
        raise AnalysisError(
            f"{name} cannot work on a hybrid array, which gives no per-element snapshots: "
            f"{_WHY_NOT[name]}. Use {HYBRID_ONLY} (PBCE with angles found in beamspace), auto, "
            "ls or mrc."
        )
    check_geometry(name, placed, hybrid=True)


def _positive_part(matrix: ComplexArray) -> ComplexArray:
    values, vectors = np.linalg.eigh(matrix)
    return from_spectrum(vectors, np.maximum(values, 0.0))


@dataclass(frozen=True)
class Probing:
    """One cycle's dwells, and what several estimators need of them.

    Covariances are of the interference alone, in the units that `dwells.beams` take.
    """

    dwells: Dwells
    placed: PlacedArray | None = None

    @cached_property
    def atoms(self) -> ComplexArray:
        if self.placed is None:
            return angles.grid(self.dwells.elements)
        return self.placed.toward(self.placed.directions())

    @cached_property
    def _spectrum(self) -> RealArray:
        return angles.learn_spectrum(self.dwells, self.atoms)

    @cached_property
    def waves(self) -> tuple[RealArray, RealArray]:
        """The phase shifts and powers of as many plane waves as the dwells show."""
        return angles.find_waves(self.dwells, self._spectrum)

    def _mrc(self) -> ComplexArray:
        dwells = self.dwells
        excess = np.einsum("kcc->", dwells.covariances - dwells.identity).real
        level = max(excess, 0.0) / max(power(dwells.beams).sum(), 1e-300)
        return np.asarray(level * np.eye(dwells.elements, dtype=complex))

    def _auto(self) -> Estimate:
        spectrum = from_spectrum(self.atoms, self._spectrum)
        if self.placed is not None:
            return Estimate(auto.expected(self.dwells, spectrum, None))
        shifts, powers = self.waves
        waves = steering(self.dwells.elements, shifts) * np.sqrt(powers)
        return Estimate(auto.expected(self.dwells, spectrum, waves), shifts)

    def _project(self, phase_shifts: RealArray, regularize: bool) -> ComplexArray:
        """PBCE: the covariance within the span of the steering vectors, by weighted least squares.

        `regularize` blends it toward independent paths, as on a digital array.
        """
        dwells, atoms = self.dwells, steering(self.dwells.elements, phase_shifts)
        if not len(phase_shifts):
            return np.zeros((dwells.elements, dwells.elements), dtype=complex)
        factors = atoms * np.sqrt(angles.learn_spectrum(dwells, atoms))
        independent = factors @ factors.conj().T
        left, strengths, _ = np.linalg.svd(atoms, full_matrices=False)
        basis = left[:, strengths > 1e-3 * strengths[0]]
        change = basis @ dwells.about(factors)[0].least_squares(basis) @ basis.conj().T
        projected = _positive_part(independent + change)
        blend = regularize * 2 / (dwells.count + 2)
        return np.asarray(projected + blend * (independent - projected))

    def estimate(
        self,
        name: str,
        paths: int | None = None,
        regularize: bool = True,
        phase_shifts: ArrayLike | None = None,
    ) -> Estimate:
        dwells = self.dwells
        if name == "ls":  # An indefinite matrix gives no combiner.
            return Estimate(_positive_part(dwells.least_squares(np.eye(dwells.elements))))
        if name == "mrc":
            return Estimate(self._mrc())
        if name == "auto":
            return self._auto()
        if name == "pbce-id":
            shifts = checked_phase_shifts(phase_shifts)
        else:
            shifts = (angles.find_waves(dwells, self._spectrum, paths) if paths else self.waves)[0]
        return Estimate(self._project(shifts, regularize), shifts)


def _checked(snapshots: ArrayLike, weights: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
    try:
        heard, matrices = np.asarray(snapshots, dtype=complex), np.asarray(weights, dtype=complex)
    except (TypeError, ValueError) as error:
        raise AnalysisError("Snapshots and weights must be arrays of complex numbers.") from error
    agree = heard.ndim == matrices.ndim == 3 and heard.shape[:2] == matrices.shape[::2]
    if not agree or not heard.size or matrices.shape[1] < 2:
        raise AnalysisError(
            f"Snapshots have shape {heard.shape} and weights {matrices.shape}. "
            "Give (dwells, chains, T) and (dwells, elements, chains)."
        )
    if not (np.isfinite(heard).all() and np.isfinite(matrices).all()):
        raise AnalysisError("Snapshots or weights hold NaN or infinity. Leave those dwells out.")
    if (np.linalg.matrix_rank(matrices) < matrices.shape[2]).any():
        raise AnalysisError("In some dwell a chain is off, or repeats the others. Leave it out.")
    return heard, matrices


def estimate_hybrid(
    snapshots: ArrayLike,
    weights: ArrayLike,
    estimator: str,
    *,
    noise_power: float,
    paths: int | None = None,
    phase_shifts: ArrayLike | None = None,
    regularize: bool = True,
) -> Estimate:
    """Estimate the elements' covariance, noise included, from dwells  y = W^H n.

    snapshots: complex (dwells, chains, T), interference only.
    weights: each dwell's W, (dwells, elements, chains), for a calibrated uniform line.
    estimator: "ls", "mrc", "pbce-beam", "pbce-id" or "auto".
    noise_power: at each element, before the weights. The rest is as for `estimate`.
    """
    check_name(estimator)
    check_works(estimator, None)
    heard, matrices = _checked(snapshots, weights)
    if np.ndim(noise_power) or not 0 < noise_power < np.inf:
        raise AnalysisError("noise_power must be one finite number above zero.")
    if paths is not None:
        check_paths(paths, matrices.shape[1])
    dwells = Dwells.whiten(heard / np.sqrt(noise_power), matrices, adjoint(matrices) @ matrices)
    fit = Probing(dwells).estimate(estimator, paths, regularize, phase_shifts)
    return replace(fit, covariance=noise_power * (fit.covariance + np.eye(dwells.elements)))
