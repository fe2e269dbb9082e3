"""This is `auto` on dwells: it averages several models of the interference by their evidence.

One model is independent plane waves. The others give each interferer a free signature, whose prior
is the angular spectrum plus an array error; they hold when an interferer's rays are coherent, or
the calibration is off. The method is our own; see docs/hybrid.md.
"""

from dataclasses import dataclass

import numpy as np

from analysis.hybrid.dwells import Dwells
from analysis.numerics import ComplexArray, RealArray, from_spectrum

#: The prior allows these shares of the power for array errors: a good calibration, and a poor one.
ARRAY_ERRORS = (0.002, 0.1)
#: Each count of interferers up to this costs one fit for each array error.
MAX_INTERFERERS = 6
#: This bounds the time of one fit, which as a rule ends earlier by `CONVERGED_GAIN`.
MAX_STEPS = 25
#: A plane wave pays this much log-evidence for its angle and its power.
WAVE_COST = 2.5
#: The log-evidence is divided by this, because Laplace's approximation of it is rough.
TEMPERATURE = 1.5
#: This share of each signature's uncertainty is nulled too.
HEDGE = 0.6
#: These shares of a step are tried in turn, until one raises the posterior.
STEP_LENGTHS = (1, 0.4, 0.15, 0.05)
#: A step that gains less than this changes a model's weight by 2%, and ends the fit.
CONVERGED_GAIN = 0.03


@dataclass(frozen=True)
class _Fit:
    """A _Fit is one model's estimate. Its cost is the negative log-evidence."""

    signatures: ComplexArray
    covariance: ComplexArray
    cost: float


def _gain(jacobian: RealArray) -> tuple[RealArray, float]:
    """Return (2 I + J J^T)^-1 J and log det(I + J J^T / 2), through the smaller side of J."""
    wide = jacobian.shape[1] > len(jacobian)
    side = jacobian if wide else jacobian.T
    gram = np.eye(len(side)) + side @ side.T / 2
    solved = np.linalg.solve(gram, side) / 2
    return (solved if wide else solved.T), float(np.linalg.slogdet(gram)[1])


def _fit(dwells: Dwells, start: ComplexArray, root: ComplexArray) -> _Fit:
    """Return the likeliest signatures, if each is `root` times a vector of unit Gaussians.

    They are found by Fisher scoring from the (elements, interferers) `start`.
    """
    elements, rank = start.shape
    basis = np.hstack([root, 1j * root])
    moves, columns = np.tile(basis, rank), np.repeat(np.arange(rank), 2 * elements)

    def signatures(point: RealArray) -> ComplexArray:
        return np.asarray(basis @ point.reshape(rank, -1).T)

    def evaluate(point: RealArray) -> tuple[Dwells, float]:
        white, cost = dwells.about(signatures(point))
        return white, cost + float(point @ point)

    coordinates = np.linalg.solve(root, start)
    point = np.vstack([coordinates.real, coordinates.imag]).T.ravel()
    white, cost = evaluate(point)
    for _ in range(MAX_STEPS):
        jacobian = white.jacobian(signatures(point), moves, columns)
        gain, log_determinant = _gain(jacobian)
        step, before = gain @ (white.excess + point @ jacobian) - point, cost
        for length in STEP_LENGTHS:
            tried, lower = evaluate(point + length * step)
            if lower < cost:
                point, white, cost = point + length * step, tried, lower
                break
        if before - cost < CONVERGED_GAIN:
            break
    parts = zip(np.split(gain, rank), np.split(jacobian, rank), strict=True)
    uncertainty = (rank * np.eye(2 * elements) - sum(g @ j.T for g, j in parts)) / 2
    found = signatures(point)
    covariance = found @ found.conj().T + HEDGE * basis @ uncertainty @ basis.conj().T
    return _Fit(found, covariance, cost + log_determinant / 2)


def expected(dwells: Dwells, spectrum: ComplexArray, waves: ComplexArray | None) -> ComplexArray:
    """Return the (elements, elements) interference covariance, as a weighted mean of the models.

    R = sum_m w_m R_m, where w_m is proportional to exp(log-evidence_m / TEMPERATURE).

    spectrum: (elements, elements), the covariance of the angular power spectrum.
    waves: plane waves times their amplitudes, as columns; or None where none were fitted.
    """
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(spectrum))
    values = np.maximum(values, 0.0)
    plain = vectors * np.sqrt(values) if waves is None else waves
    count = min(int(np.count_nonzero(values > 1)), MAX_INTERFERERS)
    penalty = WAVE_COST * (2 * count if waves is None else plain.shape[1])
    fits = [_Fit(plain, from_spectrum(plain, np.ones(1)), dwells.about(plain)[1] + penalty)]
    for error in ARRAY_ERRORS:
        start = vectors * np.sqrt(values)
        for rank in range(count, 0, -1):
            root = vectors * np.sqrt((values + error * values.mean()) / rank)
            fits.append(_fit(dwells, start[:, :rank], root))
            axes, strengths, _ = np.linalg.svd(fits[-1].signatures, full_matrices=False)
            start = axes * strengths
    costs = np.array([fit.cost for fit in fits])
    shares = np.exp((costs.min() - costs) / TEMPERATURE)
    return np.asarray(np.average([fit.covariance for fit in fits], axis=0, weights=shares))
