"""The receive combiner whitens with an estimated covariance, and then matches to the user.

For the covariance R of interference plus noise and the user's channel h, the textbook weights with
the highest SINR are w = R^-1 h. Every SINR here is a power ratio, and not in dB.
"""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, RealArray, power

#: An eigenvalue this far below the largest is rounding error, and counts as zero.
RANK_TOLERANCE = 1e-13
#: With Cholesky's pivots within this ratio, a matrix is far from that, and is simply solved.
REGULAR_PIVOT_RATIO = 1e-7


@dataclass(frozen=True)
class Combiner:
    """A Combiner holds the weights for one block, and the SINR that they promise.

    weights: (elements,). The output is weights^H y.
    predicted_sinr: h^H R^+ h, which the receiver gets if its estimate R is right.
    """

    weights: ComplexArray
    predicted_sinr: float


def _pseudo_inverse(values: RealArray, vectors: ComplexArray, right: ComplexArray) -> ComplexArray:
    """Return R^+ right, from the eigenvalues and eigenvectors of R."""
    kept = values > RANK_TOLERANCE * values.max()
    return np.asarray((vectors[:, kept] / values[kept]) @ (vectors[:, kept].conj().T @ right))


def _solve(covariance: ComplexArray, right: ComplexArray) -> ComplexArray:
    """Return R^+ right. Where R is clearly regular, Cholesky's method gives it far faster."""
    from scipy.linalg import lapack

    root, solution, failure = lapack.zposv(covariance, right)
    pivots = np.diagonal(root).real ** 2
    if not failure and pivots.min() > REGULAR_PIVOT_RATIO * pivots.max():
        return np.asarray(solution)
    return _pseudo_inverse(*np.linalg.eigh(covariance), right)


def _solve_with_samples(snapshots: ComplexArray, right: ComplexArray) -> ComplexArray:
    """Return S^+ right for the snapshots' sample covariance S, without forming S."""
    vectors, singular_values, _ = np.linalg.svd(snapshots, full_matrices=False)
    return _pseudo_inverse(singular_values**2 / snapshots.shape[1], vectors, right)


def combine(covariance: ComplexArray, channel: ComplexArray) -> Combiner:
    """Return the combiner w = R^+ h, for an (N, N) covariance R and an (N,) channel h.

    The pseudo-inverse serves singular estimates, such as LS with T < N.
    """
    weights = _solve(covariance, channel)
    return Combiner(weights, float(np.vdot(channel, weights).real))


def combine_with_samples(snapshots: ComplexArray, channel: ComplexArray) -> Combiner:
    """Return `combine` of the sample covariance of (N, T) snapshots, far faster for small T."""
    weights = _solve_with_samples(snapshots, channel)
    return Combiner(weights, float(np.vdot(channel, weights).real))


def precision(covariance: ComplexArray, snapshots: ComplexArray | None = None) -> ComplexArray:
    """Return the (N, N) pseudo-inverse R^+, for combining with many channels.

    snapshots: (N, T), if R is their sample covariance.
    """
    identity = np.eye(len(covariance), dtype=complex)
    if snapshots is None:
        return _solve(covariance, identity)
    return _solve_with_samples(snapshots, identity)


def sinr(weights: ComplexArray, channel: ComplexArray, covariance: ComplexArray) -> float:
    """Return |w^H h|^2 / w^H R w, for (N,) weights and channel, and the true (N, N) covariance."""
    disturbance = np.vdot(weights, covariance @ weights).real
    return float(power(np.vdot(weights, channel)) / disturbance) if disturbance > 0 else 0.0


class SinrGauge:
    """A SinrGauge measures a combiner's output against K known symbols of unit power.

    One gain is fitted to the output. Where the user's channel varies, the gain is a sum of the (K,
    terms) `shapes`, as an equalizer's would be. Each term takes one degree of freedom from the
    disturbance, and adds as much to the signal. Our estimate allows for both, so it is unbiased
    until it is clipped at zero:

        SINR = (|fit|^2 (K - terms - 1) / |residual|^2 - terms) / |symbols|^2.
    """

    def __init__(self, symbols: ComplexArray, shapes: RealArray | None = None) -> None:
        model = symbols[:, None] * (1.0 if shapes is None else shapes)
        self._basis, self._energy = np.linalg.qr(model.astype(complex))[0], power(symbols).sum()
        self._basis_adjoint = self._basis.conj().T.copy()

    def __call__(self, output: ComplexArray) -> float:
        """Return the SINR of a (K,) output."""
        (count, terms), parts = self._basis.shape, self._basis_adjoint @ output
        rest = output - self._basis @ parts
        residual = np.vdot(rest, rest).real
        if residual == 0:
            return 0.0
        signal = np.vdot(parts, parts).real * (count - terms - 1) / residual - terms
        return max(float(signal / self._energy), 0.0)


def measured_sinr(
    weights: ComplexArray,
    received: ComplexArray,
    symbols: ComplexArray,
    shapes: RealArray | None = None,
) -> float:
    """Return the SINR that the weights reach on (elements, K) samples, by a `SinrGauge`."""
    return SinrGauge(symbols, shapes)(weights.conj() @ received)
