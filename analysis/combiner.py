"""The receive combiner: whiten with an estimated covariance, then match to the user."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, RealArray, power

RANK_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Combiner:
    """weights: (elements,); the output is weights^H y.

    predicted_sinr: what the receiver expects, if its estimate is right.
    """

    weights: ComplexArray
    predicted_sinr: float


def _pseudo_inverse(values: RealArray, vectors: ComplexArray, right: ComplexArray) -> ComplexArray:
    kept = values > RANK_TOLERANCE * values.max()
    return np.asarray((vectors[:, kept] / values[kept]) @ (vectors[:, kept].conj().T @ right))


def _solve(covariance: ComplexArray, right: ComplexArray) -> ComplexArray:
    from scipy.linalg import lapack

    root, solution, failure = lapack.zposv(covariance, right)
    pivots = np.diagonal(root).real ** 2
    if not failure and pivots.min() > 1e-7 * pivots.max():  # Clearly regular, and ten times faster.
        return np.asarray(solution)
    return _pseudo_inverse(*np.linalg.eigh(covariance), right)


def _solve_with_samples(snapshots: ComplexArray, right: ComplexArray) -> ComplexArray:
    vectors, singular_values, _ = np.linalg.svd(snapshots, full_matrices=False)
    return _pseudo_inverse(singular_values**2 / snapshots.shape[1], vectors, right)


def combine(covariance: ComplexArray, channel: ComplexArray) -> Combiner:
    """w = R^+ h. The pseudo-inverse serves singular estimates, such as LS with T < N."""
    weights = _solve(covariance, channel)
    return Combiner(weights, float(np.vdot(channel, weights).real))


def combine_with_samples(snapshots: ComplexArray, channel: ComplexArray) -> Combiner:
    """`combine` for the sample covariance of (elements, T) snapshots; far faster for small T."""
    weights = _solve_with_samples(snapshots, channel)
    return Combiner(weights, float(np.vdot(channel, weights).real))


def precision(covariance: ComplexArray, snapshots: ComplexArray | None = None) -> ComplexArray:
    """R^+, for combining with many channels. snapshots: if R is their sample covariance."""
    identity = np.eye(len(covariance), dtype=complex)
    if snapshots is None:
        return _solve(covariance, identity)
    return _solve_with_samples(snapshots, identity)


def sinr(weights: ComplexArray, channel: ComplexArray, covariance: ComplexArray) -> float:
    """|w^H h|^2 / w^H R w, for a known channel and covariance."""
    disturbance = np.vdot(weights, covariance @ weights).real
    return float(power(np.vdot(weights, channel)) / disturbance) if disturbance > 0 else 0.0


class SinrGauge:
    """Measures a combiner's output against K known symbols of unit power.

    One gain is fitted to the output. Where the user's channel varies, the gain is a sum of the
    (K, terms) `shapes`, as an equalizer's would be. Each term takes one degree of freedom from the
    disturbance, and adds as much to the signal; both are allowed for, so the result is unbiased
    until it is clipped at zero.
    """

    def __init__(self, symbols: ComplexArray, shapes: RealArray | None = None) -> None:
        model = symbols[:, None] * (1.0 if shapes is None else shapes)
        self._basis, self._energy = np.linalg.qr(model.astype(complex))[0], power(symbols).sum()
        self._across = self._basis.conj().T.copy()

    def __call__(self, output: ComplexArray) -> float:
        (count, terms), parts = self._basis.shape, self._across @ output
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
    """The SINR that the combiner reached on (elements, K) samples, as `SinrGauge` measures it."""
    return SinrGauge(symbols, shapes)(weights.conj() @ received)
