"""The program with Y and tau eliminated: a saddle problem in 2N - 1 + T real unknowns.

In units where the weights mu sum to 1,

    min over Q >= 0, max over mu >= 0 of   sum_t mu_t n_t^H (Q + mu_t/gamma I)^-1 n_t + trace Q.

Q is written as sum_m p_m a_m a_m^H over 2N - 1 equally spaced unit steering vectors. With p real
and of either sign these span exactly the Hermitian Toeplitz matrices, and every derivative in p
is a beam power.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from analysis.arrays import ComplexArray, RealArray, from_spectrum, power
from analysis.geometry import steering


@lru_cache(maxsize=16)
def toeplitz_basis(elements: int) -> tuple[ComplexArray, RealArray]:
    """The a_m as columns, and the same after the unitary map that makes Toeplitz matrices real."""
    grid = np.arange(2 * elements - 1) / (2 * elements - 1)
    atoms = steering(elements, grid) / np.sqrt(elements)
    centred = atoms * np.exp(1j * np.pi * (elements - 1) * grid)
    return atoms, centred.real + centred.imag


@dataclass(frozen=True)
class Curvature:
    """Second derivatives: in p (M, M), in p and mu (M, T), and the diagonal in mu (T,)."""

    spectrum: RealArray
    mixed: RealArray
    weights: RealArray


class SaddlePoint:
    """The saddle function at one (p, mu), worked in the eigenvectors of Q."""

    def __init__(
        self,
        atoms: ComplexArray,
        snapshots: ComplexArray,
        gamma: float,
        spectrum: RealArray,
        weights: RealArray,
    ) -> None:
        values, self._vectors = np.linalg.eigh(from_spectrum(atoms, spectrum))
        self._values = np.maximum(values, 0.0)
        self._gamma, self._weights, self._trace = gamma, weights, float(spectrum.sum())
        rotate = self._vectors.conj().T
        self._atoms, self._snapshots = rotate @ atoms, rotate @ snapshots
        self._inverse = 1 / (self._values[:, None] + weights / gamma)
        self._solved = self._inverse * self._snapshots
        self._solved_power = power(self._solved)
        self._beams = self._atoms.conj().T @ self._solved
        #: The dual polynomial at the a_m. The derivative in p is 1 minus this.
        self.dual_polynomial: RealArray = power(self._beams) @ weights
        #: y_t^H Q^-1 y_t, the least tau that snapshot t allows, and the derivative in mu_t.
        self.norms: RealArray = self._values @ self._solved_power
        self._misfit = float(self._solved_power.sum(axis=0) @ weights**2) / gamma

    @property
    def upper_bound(self) -> float:
        """The program's objective at a feasible point."""
        return self._misfit + float(self.norms.max()) + self._trace

    def lower_bound(self, polynomial_peak: float) -> float:
        """The dual objective, with the residuals shrunk until the dual polynomial is below 1."""
        alignment = float((self._inverse * power(self._snapshots)).sum(axis=0) @ self._weights)
        shrink = 1 / np.sqrt(polynomial_peak)
        return float(2 * shrink * alignment - shrink**2 * self._misfit)

    @property
    def coefficients(self) -> ComplexArray:
        """(Q + mu_t/gamma I)^-1 n_t as columns. Q times this is the denoised data."""
        coefficients: ComplexArray = self._vectors @ self._solved
        return coefficients

    def curvature(self) -> Curvature:
        scale = np.sqrt(2 * self._weights * self._inverse).T
        roots = scale[:, :, None] * self._atoms * self._beams.T[:, None, :]
        roots = roots.reshape(-1, roots.shape[2])
        stacked = np.concatenate([roots.real, roots.imag])
        second_beams = self._atoms.conj().T @ (self._inverse * self._solved)
        coupling = (self._beams.conj() * second_beams).real
        return Curvature(
            spectrum=stacked.T @ stacked,
            mixed=2 * self._weights / self._gamma * coupling - power(self._beams),
            weights=-2 / self._gamma * self._values @ (self._inverse * self._solved_power),
        )
