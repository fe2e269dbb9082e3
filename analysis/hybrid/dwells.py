"""This module holds what a hybrid array saw of the interference, and the likelihood of that."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray, adjoint, power

#: The least-squares fit leaves out what the dwells show this weakly, which would amplify noise.
RCOND = 1e-6


def flatten(hermitian: ComplexArray) -> RealArray:
    """Return Hermitian (..., dwells, chains, chains) matrices as real (..., values) vectors.

    Inner products are kept.
    """
    return np.asarray((hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-3], -1))


@dataclass(frozen=True)
class Dwells:
    """Dwells holds a frame's probing measurements, whitened for the chains' noise.

    Dwell k has the covariance C_k = B_k R B_k^H + I, where R is that of the interference alone, at
    the elements. Dwells share no samples and no common phase, so their sample covariances S_k are
    all that they tell.

    beams: B, (dwells, chains, elements).
    covariances: S, (dwells, chains, chains).
    count: T, the snapshots in each dwell.
    """

    beams: ComplexArray
    covariances: ComplexArray
    count: int

    @classmethod
    def whiten(
        cls, snapshots: ComplexArray, matrices: ComplexArray, noise: ComplexArray
    ) -> "Dwells":
        """Return the dwells of these snapshots, with their noise whitened.

        snapshots: (dwells, chains, T).
        matrices: (dwells, elements, chains), each dwell's W.
        noise: (dwells, chains, chains), each dwell's noise covariance.
        """
        roots = np.linalg.cholesky(noise)
        white, count = np.linalg.solve(roots, snapshots), snapshots.shape[2]
        return cls(np.linalg.solve(roots, adjoint(matrices)), white @ adjoint(white) / count, count)

    @property
    def elements(self) -> int:
        return int(self.beams.shape[2])

    @property
    def identity(self) -> RealArray:
        """Return the (chains, chains) identity, which is the covariance of the noise."""
        return np.eye(self.beams.shape[1])

    def about(self, factors: ComplexArray) -> tuple["Dwells", float]:
        """Return the dwells whitened for R = F F^H too, and that R's negative log-likelihood.

        That is T sum_k (trace(C_k^-1 S_k) + log det C_k), the complex Gaussian's without its
        constant.

        factors: F, (elements, rank).
        """
        seen = self.beams @ factors
        inverse = np.linalg.inv(np.linalg.cholesky(seen @ adjoint(seen) + self.identity))
        covariances = inverse @ self.covariances @ adjoint(inverse)
        log_determinant = -np.log(power(np.diagonal(inverse, axis1=1, axis2=2))).sum()
        negative_log_likelihood = self.count * (
            np.einsum("kcc->", covariances).real + log_determinant
        )
        return Dwells(inverse @ self.beams, covariances, self.count), float(negative_log_likelihood)

    @property
    def excess(self) -> RealArray:
        """Return sqrt(T) (S_k - I), flattened. With noise alone, each value has variance 1."""
        return np.asarray(np.sqrt(self.count) * flatten(self.covariances - self.identity))

    def jacobian(self, factors: ComplexArray, moves: ComplexArray, columns: IntArray) -> RealArray:
        """Return the (moves, values) derivatives of the `excess` that R = F F^H explains.

        Each is for adding one of the (elements, moves) `moves` to its entry of `columns` in F.
        """
        moved, fixed = (
            np.moveaxis(self.beams @ part, 2, 0) for part in (moves, factors[:, columns])
        )
        change = moved[..., None] * fixed[:, :, None].conj()
        return np.asarray(np.sqrt(self.count) * flatten(change + adjoint(change)))

    def least_squares(self, basis: ComplexArray) -> ComplexArray:
        """Return the Hermitian X of least norm that minimizes sum_k |S_k - I - B_k R B_k^H|^2.

        R = basis X basis^H, for an (elements, size) basis.
        """
        seen, size = self.beams @ basis, basis.shape[1]
        target = (self.covariances - self.identity).ravel()
        rows = seen.reshape(-1, size)
        if size**2 <= len(target):
            design = np.einsum("kci,kdj->kcdij", seen, seen.conj()).reshape(-1, size**2)
            fit = np.linalg.lstsq(design, target, rcond=RCOND)[0].reshape(size, size)
        else:  # The same answer, from the smaller of the two systems.
            overlaps = (rows @ rows.conj().T).reshape(*seen.shape[:2], *seen.shape[:2])
            gram = np.einsum("kcle,kdlf->kcdlef", overlaps, overlaps.conj()).reshape(
                len(target), -1
            )
            shares = np.linalg.lstsq(gram, target, rcond=RCOND**2)[0].reshape(
                self.covariances.shape
            )
            fit = (adjoint(seen) @ shares @ seen).sum(axis=0)
        return np.asarray((fit + fit.conj().T) / 2)
