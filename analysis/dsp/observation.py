"""This module checks snapshots, and whitens them for the noise of each element."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.geometry import PlacedArray
from analysis.array.grid import Grid, by_polarization, line_grid
from analysis.errors import AnalysisError
from analysis.numerics import ComplexArray, RealArray, adjoint, power, sample_covariance


def check_paths(paths: int, elements: int) -> int:
    """Return the path count as an int. Raise AnalysisError unless it is 1 to elements - 1."""
    if paths != int(paths) or not 1 <= paths < elements:
        raise AnalysisError(
            f"{paths} paths cannot be told apart with {elements} elements. Ask for 1 to "
            f"{elements - 1} paths, or leave the count out to have it estimated."
        )
    return int(paths)


def checked_snapshots(snapshots: ArrayLike, leading_axes: tuple[str, ...] = ()) -> ComplexArray:
    """Return finite complex snapshots, (*leading_axes, elements, T), or raise AnalysisError."""
    try:
        checked = np.asarray(snapshots, dtype=complex)
    except (TypeError, ValueError) as error:
        raise AnalysisError("Snapshots must be an array of complex numbers.") from error
    if checked.ndim != 2 + len(leading_axes) or checked.shape[-2] < 2 or not checked.size:
        axes = ", ".join([*leading_axes, "elements", "T"])
        raise AnalysisError(
            f"Snapshots have shape {checked.shape}. Give ({axes}), "
            "with at least 2 elements and 1 snapshot."
        )
    if not np.isfinite(checked).all():
        raise AnalysisError("Snapshots hold NaN or infinite values. Leave those snapshots out.")
    return checked


@dataclass(frozen=True)
class Observation:
    """An Observation holds one block's snapshots, with unit noise on every element.

    Whitening scales the steering vectors too, so they must come from `atoms`.

    snapshots: (elements, T).
    element_gains: (elements,), the whitening weights scaled to mean square 1; 0 if left out.
    noise_rms: (elements,), what each row was divided by; infinite if left out.
    placed: the array, if it is not a uniform line.
    """

    snapshots: ComplexArray
    element_gains: RealArray
    noise_rms: RealArray
    placed: PlacedArray | None = None

    @classmethod
    def whiten(
        cls, snapshots: ArrayLike, noise_power: ArrayLike, placed: PlacedArray | None = None
    ) -> "Observation":
        """Return the observation of (elements, T) snapshots, each row divided by its noise's rms.

        noise_power: one number or (elements,), in the snapshots' units squared. Infinity leaves an
            element out.
        """
        checked = checked_snapshots(snapshots)
        noise = np.asarray(noise_power, dtype=float)
        if noise.shape not in ((), (len(checked),)):
            raise AnalysisError(
                f"noise_power has shape {noise.shape}. "
                f"Give one number, or one for each of the {len(checked)} elements."
            )
        noise = np.full(len(checked), noise)
        if not noise.min() > 0 or np.count_nonzero(noise < np.inf) < 2:
            raise AnalysisError("noise_power must be above zero, and finite on 2 elements or more.")
        rms = np.sqrt(noise)
        gains = rms.min() / rms
        return cls(
            checked * (1 / rms)[:, None], gains * (len(rms) / (gains @ gains)) ** 0.5, rms, placed
        )

    @property
    def elements(self) -> int:
        return int(self.snapshots.shape[0])

    @property
    def live_elements(self) -> int:
        """Return the number of elements that are not left out."""
        return int(np.count_nonzero(self.element_gains))

    @property
    def count(self) -> int:
        """Return T, the number of snapshots."""
        return int(self.snapshots.shape[1])

    @property
    def grid(self) -> Grid:
        """Return the line or panel of the elements. Only those that have one may be asked."""
        grid = line_grid(self.elements) if self.placed is None else self.placed.grid
        assert grid is not None
        return grid

    @cached_property
    def covariance(self) -> ComplexArray:
        """Return the sample covariance S, (elements, elements), in units of the noise."""
        return sample_covariance(self.snapshots)

    def whitened(self, vectors: ComplexArray) -> ComplexArray:
        """Return (elements, directions) steering vectors, whitened and scaled to unit length."""
        atoms: ComplexArray = self.element_gains[:, None] / np.sqrt(self.elements) * vectors
        return atoms

    def atoms(self, phase_shifts: ArrayLike) -> ComplexArray:
        """Return a grid's whitened steering vectors: one for each direction and polarization."""
        return self.whitened(
            by_polarization(self.grid.steering(phase_shifts), self.grid.polarization)
        )

    def beam_powers(self, phase_shifts: ArrayLike) -> RealArray:
        """Return a^H S a on a grid for each direction, summed over its polarizations."""
        powers = power(adjoint(self.atoms(phase_shifts)) @ self.snapshots).mean(axis=1)
        return np.asarray(powers.reshape(-1, self.grid.polarizations).sum(axis=1))

    def signal_root(self, rank: int) -> ComplexArray:
        """Return a square root of S - I, with at most `rank` columns and the strongest first.

        Only positive eigenvalues count: an SVD would turn the eigenvalue -1 into a source.
        """
        vectors, singular_values, _ = np.linalg.svd(self.snapshots, full_matrices=False)
        excess = singular_values[:rank] ** 2 / self.count - 1
        root: ComplexArray = vectors[:, :rank][:, excess > 0] * np.sqrt(excess[excess > 0])
        return root

    def with_dead_elements(self, covariances: ComplexArray) -> ComplexArray:
        """Return (..., live, live) covariances at full size, with just noise on the rest."""
        if covariances.shape[-1] == self.elements:
            return covariances
        (live,) = self.element_gains.nonzero()
        whole = np.tile(np.eye(self.elements, dtype=complex), (*covariances.shape[:-2], 1, 1))
        whole[..., live[:, None], live] = covariances
        return whole

    def colour(self, covariance: ComplexArray) -> ComplexArray:
        """Return whitened covariances in the caller's units, with zeros for elements left out."""
        rms = np.where(self.element_gains > 0, self.noise_rms, 0.0)
        halved = covariance * (0.5 * rms[:, None] * rms)
        halved += adjoint(halved)
        return np.asarray(halved)
