"""Angles in beamspace: the plane waves that make the dwells likeliest."""

import numpy as np

from analysis.array.geometry import Geometry, PlacedArray, steering, wrap
from analysis.dsp.peaks import lobes
from analysis.hybrid.dwells import Dwells
from analysis.numerics import ComplexArray, RealArray, power

OVERSAMPLING = 8
SPECTRUM_ROUNDS = 40
MAX_STEPS = 20
MAX_PATHS = 16
#: The log-likelihood that a wave must add. Noise alone reaches it in about one fit of twenty.
WORTH = 4.0


def grid(array: Geometry) -> ComplexArray:
    """(elements, directions): steering vectors that cover all that the array can tell apart."""
    if isinstance(array, PlacedArray):
        return array.toward(array.directions())
    points = OVERSAMPLING * array.elements
    return steering(array.elements, np.arange(points) / points)


def learn_spectrum(dwells: Dwells, atoms: ComplexArray) -> RealArray:
    """Sparse Bayesian learning: the powers of the atoms, which are columns."""
    from analysis.estimators.auto import sparse_bayes  # It loads the compiler.

    seen, (values, vectors) = dwells.beams @ atoms, np.linalg.eigh(dwells.covariances)
    start = np.full(atoms.shape[1], values.sum() / max(power(seen).sum(), 1e-300))
    roots = vectors * np.sqrt(values.clip(0))[:, None]
    return sparse_bayes.learn_spectrum(seen, roots, start, (1,) * SPECTRUM_ROUNDS)


def _factors(elements: int, waves: RealArray) -> ComplexArray:
    """waves: the log amplitudes, and under them the phase shifts."""
    return np.asarray(np.exp(waves[0]) * steering(elements, waves[1]))


def _climb(dwells: Dwells, waves: RealArray) -> tuple[RealArray, float]:
    """Fisher scoring, off the grid. Returns the waves and minus their log-likelihood."""
    elements, count = dwells.elements, waves.shape[1]
    ramp = -2j * np.pi * (np.arange(elements) - (elements - 1) / 2)[:, None]
    limits = np.array([[1.0], [0.25 / elements]])
    white, misfit = dwells.about(_factors(elements, waves))
    for _ in range(MAX_STEPS if count else 0):
        factors = _factors(elements, waves)
        moves = np.hstack([factors, ramp * factors]) * np.repeat(limits, count)
        slopes = white.slopes(factors, moves, np.tile(np.arange(count), 2))
        step = np.linalg.solve(slopes @ slopes.T + np.eye(2 * count), slopes @ white.excess)
        step = limits * step.reshape(2, -1) / max(np.abs(step).max(), 1)
        for length in (1, 0.3, 0.1):
            tried, lower = dwells.about(_factors(elements, waves + length * step))
            if lower < misfit:
                break
        else:
            break
        gain, waves, white, misfit = misfit - lower, waves + length * step, tried, lower
        if gain < 0.01:
            break
    return waves, misfit


def find_waves(
    dwells: Dwells, spectrum: RealArray, paths: int | None = None
) -> tuple[RealArray, RealArray]:
    """Phase shifts and powers, strongest first, from the peaks of a spectrum on the `grid`.

    Waves are dropped while the rest can make up for them, or while there are more than `paths`.
    """
    centres, totals = lobes(spectrum)
    heard = totals > 0.02 / power(dwells.beams).sum(axis=2).mean()
    chosen = np.flatnonzero(heard)[: min(max(MAX_PATHS, paths or 0), dwells.elements - 1)]
    waves, misfit = _climb(dwells, np.array([np.log(totals[chosen]) / 2, centres[chosen]]))
    while waves.shape[1]:
        others = [np.delete(waves, index, axis=1) for index in range(waves.shape[1])]
        fewer, higher = _climb(
            dwells, min(others, key=lambda w: dwells.about(_factors(dwells.elements, w))[1])
        )
        if higher - misfit > WORTH and waves.shape[1] <= (paths or np.inf):
            break
        waves, misfit = fewer, higher
    order = np.argsort(-waves[0])
    return wrap(waves[1, order]), np.exp(2 * waves[0, order])
