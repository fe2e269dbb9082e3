"""This module finds angles in beamspace: the plane waves that make the dwells likeliest."""

import numpy as np

from analysis.array.geometry import Geometry, PlacedArray, steering
from analysis.array.grid import wrap
from analysis.dsp.peaks import lobes
from analysis.hybrid.dwells import Dwells
from analysis.numerics import ComplexArray, RealArray, power

#: A line's grid has so many points to a beamwidth, so each peak starts near its wave.
OVERSAMPLING = 8
#: The spectrum only has to show its peaks, which are refined afterwards, so its rounds are fixed.
SPECTRUM_ROUNDS = 40
#: This bounds the time of one fit, which as a rule ends earlier by `CONVERGED_GAIN`.
MAX_STEPS = 20
#: The search starts from at most so many peaks, since dropping each one costs a fit.
MAX_PATHS = 16
#: The log-likelihood that a wave must add. Noise alone reaches it in about one fit of twenty.
MIN_LOG_LIKELIHOOD_GAIN = 4.0
#: A peak that adds less than this to a chain's unit noise, 17 dB below it, is not tried.
MIN_PEAK_SNR = 0.02
#: A step moves a wave at most this far, so that it stays on its own lobe.
MAX_STEP_BEAMWIDTHS = 0.25
#: These shares of a step are tried in turn, until one raises the likelihood.
STEP_LENGTHS = (1, 0.3, 0.1)
#: A step that adds less than this to the log-likelihood changes no decision, and ends the fit.
CONVERGED_GAIN = 0.01
#: This stands in for zero in a division.
TINY = 1e-300


def grid(array: Geometry) -> ComplexArray:
    """Return (elements, directions) steering vectors over all that the array can tell apart."""
    if isinstance(array, PlacedArray):
        return array.toward(array.directions())
    points = OVERSAMPLING * array.elements
    return steering(array.elements, np.arange(points) / points)


def learn_spectrum(dwells: Dwells, atoms: ComplexArray) -> RealArray:
    """Return the power of each of the (elements, n) atoms, by sparse Bayesian learning.

    The powers p raise the dwells' likelihood under R = A diag(p) A^H, where A holds the atoms.
    """
    from analysis.dsp import sparse_bayes  # It loads the compiler.

    seen, (values, vectors) = dwells.beams @ atoms, np.linalg.eigh(dwells.covariances)
    start = np.full(atoms.shape[1], values.sum() / max(power(seen).sum(), TINY))
    roots = vectors * np.sqrt(values.clip(0))[:, None]
    return sparse_bayes.learn_spectrum(seen, roots, start, (1,) * SPECTRUM_ROUNDS)


def _factors(elements: int, waves: RealArray) -> ComplexArray:
    """Return the (elements, waves) F for which F F^H is the waves' covariance.

    waves: (2, waves); the log amplitudes, and under them the phase shifts.
    """
    return np.asarray(np.exp(waves[0]) * steering(elements, waves[1]))


def _fisher_scoring(dwells: Dwells, waves: RealArray) -> tuple[RealArray, float]:
    """Return the waves moved to the likelihood's maximum, and their negative log-likelihood."""
    elements, count = dwells.elements, waves.shape[1]
    ramp = -2j * np.pi * (np.arange(elements) - (elements - 1) / 2)[:, None]
    limits = np.array([[1.0], [MAX_STEP_BEAMWIDTHS / elements]])
    white, cost = dwells.about(_factors(elements, waves))
    for _ in range(MAX_STEPS if count else 0):
        factors = _factors(elements, waves)
        moves = np.hstack([factors, ramp * factors]) * np.repeat(limits, count)
        jacobian = white.jacobian(factors, moves, np.tile(np.arange(count), 2))
        step = np.linalg.solve(jacobian @ jacobian.T + np.eye(2 * count), jacobian @ white.excess)
        step = limits * step.reshape(2, -1) / max(np.abs(step).max(), 1)
        for length in STEP_LENGTHS:
            tried, lower = dwells.about(_factors(elements, waves + length * step))
            if lower < cost:
                break
        else:
            break
        gain, waves, white, cost = cost - lower, waves + length * step, tried, lower
        if gain < CONVERGED_GAIN:
            break
    return waves, cost


def find_waves(
    dwells: Dwells, spectrum: RealArray, paths: int | None = None
) -> tuple[RealArray, RealArray]:
    """Return the phase shifts and the powers of the waves, strongest first.

    The waves start at the peaks of a spectrum on the `grid`, and are fitted by maximum likelihood.
    Phase shifts are in cycles per element.

    Waves are dropped while the rest can make up for them, or while there are more than `paths`.
    """
    centres, totals = lobes(spectrum)
    heard = totals > MIN_PEAK_SNR / power(dwells.beams).sum(axis=2).mean()
    chosen = np.flatnonzero(heard)[: min(max(MAX_PATHS, paths or 0), dwells.elements - 1)]
    waves, cost = _fisher_scoring(dwells, np.array([np.log(totals[chosen]) / 2, centres[chosen]]))
    while waves.shape[1]:
        others = [np.delete(waves, index, axis=1) for index in range(waves.shape[1])]
        fewer, higher = _fisher_scoring(
            dwells, min(others, key=lambda w: dwells.about(_factors(dwells.elements, w))[1])
        )
        if higher - cost > MIN_LOG_LIKELIHOOD_GAIN and waves.shape[1] <= (paths or np.inf):
            break
        waves, cost = fewer, higher
    order = np.argsort(-waves[0])
    return wrap(waves[1, order]), np.exp(2 * waves[0, order])
