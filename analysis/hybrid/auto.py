"""auto on dwells: several models of the interference, averaged by their evidence.

One model is independent plane waves. The others give each interferer a free signature, whose prior
is the angular spectrum plus an array error; they hold when an interferer's rays are coherent, or
the calibration is off. docs/hybrid.md derives them.
"""

from dataclasses import dataclass

import numpy as np

from analysis.hybrid.dwells import Dwells
from analysis.numerics import ComplexArray, RealArray, from_spectrum

ARRAY_ERRORS = (0.002, 0.1)  # Of the interference power: a good calibration, and a poor one.
MAX_INTERFERERS = 6
MAX_STEPS = 25
WAVE_COST = 2.5  # The log-evidence that a plane wave pays for its angle and its power.
TEMPERATURE = 1.5  # Laplace's approximation is rough, so the evidence is not taken at its word.
HEDGE = 0.6  # The share of each signature's uncertainty that is nulled too.


@dataclass(frozen=True)
class _Fit:
    """misfit: minus the log-evidence."""

    signatures: ComplexArray
    covariance: ComplexArray
    misfit: float


def _gain(slopes: RealArray) -> tuple[RealArray, float]:
    """(2 I + J J^T)^-1 J and log det(I + J J^T / 2), through the smaller of J's two sides."""
    wide = slopes.shape[1] > len(slopes)
    side = slopes if wide else slopes.T
    gram = np.eye(len(side)) + side @ side.T / 2
    solved = np.linalg.solve(gram, side) / 2
    return (solved if wide else solved.T), float(np.linalg.slogdet(gram)[1])


def _fit(dwells: Dwells, start: ComplexArray, root: ComplexArray) -> _Fit:
    """The likeliest signatures, if each is `root` times a vector of unit Gaussians."""
    elements, rank = start.shape
    basis = np.hstack([root, 1j * root])
    moves, columns = np.tile(basis, rank), np.repeat(np.arange(rank), 2 * elements)

    def signatures(point: RealArray) -> ComplexArray:
        return np.asarray(basis @ point.reshape(rank, -1).T)

    def judge(point: RealArray) -> tuple[Dwells, float]:
        white, misfit = dwells.about(signatures(point))
        return white, misfit + float(point @ point)

    inner = np.linalg.solve(root, start)
    point = np.vstack([inner.real, inner.imag]).T.ravel()
    white, misfit = judge(point)
    for _ in range(MAX_STEPS):
        slopes = white.slopes(signatures(point), moves, columns)
        gain, volume = _gain(slopes)
        step, before = gain @ (white.excess + point @ slopes) - point, misfit
        for length in (1, 0.4, 0.15, 0.05):
            tried, lower = judge(point + length * step)
            if lower < misfit:
                point, white, misfit = point + length * step, tried, lower
                break
        if before - misfit < 0.03:
            break
    parts = zip(np.split(gain, rank), np.split(slopes, rank), strict=True)
    doubt = (rank * np.eye(2 * elements) - sum(g @ j.T for g, j in parts)) / 2
    found = signatures(point)
    covariance = found @ found.conj().T + HEDGE * basis @ doubt @ basis.conj().T
    return _Fit(found, covariance, misfit + volume / 2)


def expected(dwells: Dwells, spectrum: ComplexArray, waves: ComplexArray | None) -> ComplexArray:
    """The interference covariance.

    spectrum: the covariance of the angular power spectrum. waves: plane waves, as columns.
    """
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(spectrum))
    values = np.maximum(values, 0.0)
    plain = vectors * np.sqrt(values) if waves is None else waves
    count = min(int(np.count_nonzero(values > 1)), MAX_INTERFERERS)
    cost = WAVE_COST * (2 * count if waves is None else plain.shape[1])
    fits = [_Fit(plain, from_spectrum(plain, np.ones(1)), dwells.about(plain)[1] + cost)]
    for error in ARRAY_ERRORS:
        start = vectors * np.sqrt(values)
        for rank in range(count, 0, -1):
            root = vectors * np.sqrt((values + error * values.mean()) / rank)
            fits.append(_fit(dwells, start[:, :rank], root))
            axes, strengths, _ = np.linalg.svd(fits[-1].signatures, full_matrices=False)
            start = axes * strengths
    misfits = np.array([fit.misfit for fit in fits])
    shares = np.exp((misfits.min() - misfits) / TEMPERATURE)
    return np.asarray(np.average([fit.covariance for fit in fits], axis=0, weights=shares))
