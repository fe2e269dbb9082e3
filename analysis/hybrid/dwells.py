"""Interference as a hybrid array sees it, and the likelihood of a covariance given that."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray, adjoint, power


def flatten(hermitian: ComplexArray) -> RealArray:
    """(..., dwells, chains, chains) to real (..., values), keeping inner products."""
    return np.asarray((hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-3], -1))


@dataclass(frozen=True)
class Dwells:
    """Whitened, so that dwell k has the covariance  beams[k] R beams[k]^H + I.

    R is the interference alone, at the elements. Dwells share no samples and no phase reference,
    so their sample covariances are all that they tell.

    beams: (dwells, chains, elements). covariances: (dwells, chains, chains), of `count` snapshots.
    """

    beams: ComplexArray
    covariances: ComplexArray
    count: int

    @classmethod
    def whiten(
        cls, snapshots: ComplexArray, matrices: ComplexArray, noise: ComplexArray
    ) -> "Dwells":
        """snapshots: (dwells, chains, T). matrices: each W. noise: each dwell's covariance."""
        roots = np.linalg.cholesky(noise)
        white, count = np.linalg.solve(roots, snapshots), snapshots.shape[2]
        return cls(np.linalg.solve(roots, adjoint(matrices)), white @ adjoint(white) / count, count)

    @property
    def elements(self) -> int:
        return int(self.beams.shape[2])

    @property
    def identity(self) -> RealArray:
        return np.eye(self.beams.shape[1])

    def about(self, factors: ComplexArray) -> tuple["Dwells", float]:
        """Whitened for R = factors factors^H too; and minus the log-likelihood of that R."""
        seen = self.beams @ factors
        inverse = np.linalg.inv(np.linalg.cholesky(seen @ adjoint(seen) + self.identity))
        covariances = inverse @ self.covariances @ adjoint(inverse)
        volume = -np.log(power(np.diagonal(inverse, axis1=1, axis2=2))).sum()
        misfit = self.count * (np.einsum("kcc->", covariances).real + volume)
        return Dwells(inverse @ self.beams, covariances, self.count), float(misfit)

    @property
    def excess(self) -> RealArray:
        """What the covariances hold beyond I. If that is all chance, each value has variance 1."""
        return np.asarray(np.sqrt(self.count) * flatten(self.covariances - self.identity))

    def slopes(self, factors: ComplexArray, moves: ComplexArray, columns: IntArray) -> RealArray:
        """(moves, values): the `excess` explained by adding each move to its column of factors."""
        moved, fixed = (
            np.moveaxis(self.beams @ part, 2, 0) for part in (moves, factors[:, columns])
        )
        change = moved[..., None] * fixed[:, :, None].conj()
        return np.asarray(np.sqrt(self.count) * flatten(change + adjoint(change)))

    def least_squares(self, basis: ComplexArray) -> ComplexArray:
        """The least Hermitian X for which R = basis X basis^H best explains the `excess`."""
        seen, size = self.beams @ basis, basis.shape[1]
        target = (self.covariances - self.identity).ravel()
        rows = seen.reshape(-1, size)
        if size**2 <= len(target):
            design = np.einsum("kci,kdj->kcdij", seen, seen.conj()).reshape(-1, size**2)
            fit = np.linalg.lstsq(design, target, rcond=1e-6)[0].reshape(size, size)
        else:  # The same answer, from the smaller of the two systems.
            inner = (rows @ rows.conj().T).reshape(*seen.shape[:2], *seen.shape[:2])
            gram = np.einsum("kcle,kdlf->kcdlef", inner, inner.conj()).reshape(len(target), -1)
            shares = np.linalg.lstsq(gram, target, rcond=1e-12)[0].reshape(self.covariances.shape)
            fit = (adjoint(seen) @ shares @ seen).sum(axis=0)
        return np.asarray((fit + fit.conj().T) / 2)
