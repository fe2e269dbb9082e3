"""This module fits the interferers' signatures to dwells, under Gaussian priors.

A signature is one interferer's response at the elements, with all of its rays added coherently.
`fit` takes the priors as given, and `fit_rays` learns a sparse angular prior for each interferer.
Both methods are our own.
"""

from dataclasses import dataclass

import numpy as np

from analysis.hybrid.dwells import Dwells
from analysis.numerics import ComplexArray, RealArray, adjoint, power

#: This bounds the time of one fit, which as a rule ends earlier by `CONVERGED_GAIN`.
MAX_STEPS = 25
#: These shares of a step are tried in turn, until one raises the posterior.
STEP_LENGTHS = (1, 0.4, 0.15, 0.05)
#: A step that gains less than this changes a model's weight by 2%, and ends the fit.
CONVERGED_GAIN = 0.03
#: At first an interferer's echoes may be anywhere, with this share of its main ray's power.
ECHO_SHARE = 0.2
#: This share of its power lies outside any ray, as with errors of 7° or 1.2 dB at the elements.
RAYS_ARRAY_ERROR = 0.015
#: The signatures are fitted so many times, by so many steps, and each time the priors are updated
#: so many times. Running on to convergence would fit the noise.
RAY_FITS, RAY_STEPS, PRIOR_UPDATES = 4, 4, 3
#: This stands in for zero in a division.
TINY = 1e-300


@dataclass(frozen=True)
class Signatures:
    """Signatures are one model's estimate of the interferers.

    found: (elements, interferers). uncertainty: (elements, elements), the sum of their covariances.
    cost: the negative log-evidence.
    """

    found: ComplexArray
    uncertainty: ComplexArray
    cost: float


def _gain(jacobian: RealArray) -> tuple[RealArray, float]:
    """Return (2 I + J J^T)^-1 J and log det(I + J J^T / 2), through the smaller side of J."""
    wide = jacobian.shape[1] > len(jacobian)
    side = jacobian if wide else jacobian.T
    gram = np.eye(len(side)) + side @ side.T / 2
    solved = np.linalg.solve(gram, side) / 2
    return (solved if wide else solved.T), float(np.linalg.slogdet(gram)[1])


def fit(
    dwells: Dwells, start: ComplexArray, roots: ComplexArray, steps: int = MAX_STEPS
) -> Signatures:
    """Return the likeliest signatures, if each is its root times a vector of unit Gaussians.

    They are found by Fisher scoring from the (elements, interferers) `start`.

    roots: (interferers, elements, elements).
    """
    elements, rank = start.shape
    bases = np.concatenate([roots, 1j * roots], axis=2)
    moves, columns = np.hstack(list(bases)), np.repeat(np.arange(rank), 2 * elements)

    def signatures(point: RealArray) -> ComplexArray:
        return np.asarray((bases @ point.reshape(rank, -1, 1))[..., 0].T)

    def evaluate(point: RealArray) -> tuple[Dwells, float]:
        white, cost = dwells.about(signatures(point))
        return white, cost + float(point @ point)

    coordinates = np.linalg.solve(roots, start.T[..., None])[..., 0]
    point = np.hstack([coordinates.real, coordinates.imag]).ravel()
    white, cost = evaluate(point)
    for _ in range(steps):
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
    gain, jacobian = (part.reshape(rank, 2 * elements, -1) for part in (gain, jacobian))
    left = (np.eye(2 * elements) - gain @ jacobian.swapaxes(1, 2)) / 2
    uncertainty = (bases @ left @ adjoint(bases)).sum(axis=0)
    return Signatures(signatures(point), uncertainty, cost + log_determinant / 2)


def _linearized(dwells: Dwells, found: ComplexArray) -> tuple[ComplexArray, RealArray]:
    """Return G and z, such that near those signatures  z = Re(sum_l f_l^T G_l) + unit noise.

    G is (interferers, elements, values).
    """
    (elements, rank), white = found.shape, dwells.about(found)[0]
    moves = np.tile(np.hstack([np.eye(elements), 1j * np.eye(elements)]), rank)
    slopes = white.jacobian(found, moves, np.repeat(np.arange(rank), 2 * elements))
    by_real, by_imaginary = slopes.reshape(rank, 2, elements, -1).swapaxes(0, 1)
    rows = by_real - 1j * by_imaginary
    return rows, white.excess + np.einsum("nl,lnk->k", found, rows).real


def fit_rays(dwells: Dwells, main_rays: ComplexArray, atoms: ComplexArray) -> Signatures:
    """Return the signatures of interferers that each have a main ray and a few coherent echoes.

    An echo 10 dB down changes a dwell's power by up to 63%, through its product with the main ray.
    So each interferer has an angular spectrum of its own as its prior, and these are found by
    sparse Bayesian learning on the linearized model. Each ray that is learnt adds to the cost.

    main_rays: (interferers, elements, polarizations), steering vectors times their amplitudes.
    atoms: (elements, directions), where the echoes may come from.
    """
    found = main_rays.sum(axis=2).T
    levels, count = power(found).mean(axis=0)[:, None], atoms.shape[1]
    own = np.stack([np.hstack([atoms, rays]) for rays in main_rays])
    spectra = np.hstack(
        [np.tile(ECHO_SHARE * levels / count, count), np.ones(main_rays.shape[::2])]
    )
    errors = RAYS_ARRAY_ERROR * levels[..., None]

    def roots() -> ComplexArray:
        priors = own * spectra[:, None] @ adjoint(own) + errors * np.eye(len(found))
        return np.linalg.cholesky(priors)

    for _ in range(RAY_FITS):
        found = fit(dwells, found, roots(), RAY_STEPS).found
        rows, observed = _linearized(dwells, found)
        seen, unmodelled = (
            part.reshape(-1, len(observed))
            for part in (own.swapaxes(1, 2) @ rows, errors**0.5 * rows)
        )
        noise = np.eye(len(observed)) + (unmodelled.T @ unmodelled.conj()).real / 2
        for _ in range(PRIOR_UPDATES):
            whitened = seen @ np.linalg.inv(
                noise + (seen.T * spectra.ravel() @ seen.conj()).real / 2
            )
            expected = (whitened * seen.conj()).sum(axis=1).real.reshape(spectra.shape)
            learnt = float((spectra * expected).sum()) / 2
            spectra *= power(whitened @ observed).reshape(spectra.shape) / (expected + TINY)
    last = fit(dwells, found, roots())
    return Signatures(last.found, last.uncertainty, last.cost + learnt / 2)
