"""This module finds angles in beamspace: the plane waves that make the dwells likeliest."""

from itertools import product

import numpy as np

from analysis.array.geometry import Geometry, PlacedArray
from analysis.array.grid import Grid, by_polarization
from analysis.hybrid.dwells import Dwells
from analysis.numerics import ComplexArray, RealArray, power

#: A line's search has so many points to a beamwidth, so each peak starts near its wave. A panel's
#: has fewer along each of its two axes.
OVERSAMPLING = (8, 4)
#: A peak's power is that of the points within so many steps, over which a wave spreads.
LOBE_STEPS = (2, 1)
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


def _points(elements: Grid) -> tuple[int, ...]:
    """Return how many phase shifts are searched along each axis."""
    return tuple(OVERSAMPLING[len(elements.shape) - 1] * count for count in elements.shape)


def grid(array: Geometry) -> ComplexArray:
    """Return (elements, directions) steering vectors over all that the array can tell apart.

    With two polarizations, each direction has one for either.
    """
    if array.grid is None:
        assert isinstance(array, PlacedArray)
        return by_polarization(array.toward(array.directions()), array.polarization)
    points = _points(array.grid)
    return wave_vectors(array.grid, np.indices(points).reshape(len(points), -1).T / points)


def wave_vectors(elements: Grid, phase_shifts: RealArray) -> ComplexArray:
    """Return the steering vectors of those phase shifts, with one for each polarization."""
    return by_polarization(elements.steering(phase_shifts), elements.polarization)


def learn_spectrum(dwells: Dwells, atoms: ComplexArray) -> RealArray:
    """Return the power of each of the (elements, n) atoms, by sparse Bayesian learning.

    The powers p raise the dwells' likelihood under R = A diag(p) A^H, where A holds the atoms.
    """
    from analysis.dsp import sparse_bayes  # It loads the compiler.

    seen, (values, vectors) = dwells.beams @ atoms, np.linalg.eigh(dwells.covariances)
    start = np.full(atoms.shape[1], values.sum() / max(power(seen).sum(), TINY))
    roots = vectors * np.sqrt(values.clip(0))[:, None]
    return sparse_bayes.learn_spectrum(seen, roots, start, (1,) * SPECTRUM_ROUNDS)


def _factors(elements: Grid, waves: RealArray) -> ComplexArray:
    """Return the (elements, waves * polarizations) F for which F F^H is the waves' covariance.

    waves: a column for each; its log amplitude in each polarization, and then its phase shifts.
    """
    log_amplitudes, phase_shifts = np.split(waves, [elements.polarizations])
    return np.asarray(np.exp(log_amplitudes.T.ravel()) * wave_vectors(elements, phase_shifts.T))


def _fisher_scoring(dwells: Dwells, elements: Grid, waves: RealArray) -> tuple[RealArray, float]:
    """Return the waves moved to the likelihood's maximum, and their negative log-likelihood."""
    count, kinds, axes = waves.shape[1], elements.polarizations, len(elements.shape)
    ramps = -2j * np.pi * (elements.places - elements.places.mean(axis=0)).T[..., None]
    limits = np.append(np.ones(kinds), MAX_STEP_BEAMWIDTHS / np.array(elements.shape))[:, None]
    white, cost = dwells.about(_factors(elements, waves))
    for _ in range(MAX_STEPS if count else 0):
        factors, columns = _factors(elements, waves), np.tile(np.arange(count * kinds), 1 + axes)
        slopes = white.jacobian(factors, np.hstack([factors, *ramps * factors]), columns)
        by_amplitude, *by_axis = slopes.reshape(1 + axes, count, kinds, -1)
        jacobian = np.concatenate([by_amplitude.swapaxes(0, 1), np.sum(by_axis, axis=2)])
        jacobian = (limits[..., None] * jacobian).reshape(waves.size, -1)
        step = np.linalg.solve(jacobian @ jacobian.T + np.eye(waves.size), jacobian @ white.excess)
        step = limits * step.reshape(waves.shape) / max(np.abs(step).max(), 1)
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


def _lobes(spectrum: RealArray) -> tuple[RealArray, RealArray]:
    """Return the centroid and the sum about each maximum of a periodic spectrum, largest first.

    The centroids are (maxima, axes), in cycles, of which each axis spans one.
    """
    axes, reach = tuple(range(spectrum.ndim)), LOBE_STEPS[spectrum.ndim - 1]
    is_peak = spectrum > 0
    for step in product((-1, 0, 1), repeat=spectrum.ndim):
        neighbour = np.roll(spectrum, step, axes)
        is_peak &= spectrum > neighbour if step > (0,) * len(axes) else spectrum >= neighbour
    steps = np.array(list(product(range(-reach, reach + 1), repeat=spectrum.ndim)))
    near = np.argwhere(is_peak)[:, None] + steps
    weights = spectrum[*np.moveaxis(near % spectrum.shape, 2, 0)]
    totals = weights.sum(axis=1)
    centres = (weights[..., None] * near).sum(axis=1) / totals[:, None] / spectrum.shape
    order = (-totals).argsort()
    return centres[order], totals[order]


def find_waves(
    dwells: Dwells, elements: Grid, spectrum: RealArray, paths: int | None = None
) -> tuple[RealArray, ComplexArray]:
    """Return the waves' phase shifts, strongest first, and the factors of their covariance.

    The waves start at the peaks of a spectrum on the `grid`, and are fitted by maximum likelihood.
    Phase shifts are in cycles per element. The factors are `wave_vectors` times the amplitudes, as
    (waves, elements, polarizations).

    Waves are dropped while the rest can make up for them, or while there are more than `paths`.
    """
    kinds = elements.polarizations
    centres, totals = _lobes(spectrum.reshape(*_points(elements), kinds).mean(axis=-1))
    heard = totals > MIN_PEAK_SNR / power(dwells.beams).sum(axis=2).mean()
    chosen = np.flatnonzero(heard)[: min(max(MAX_PATHS, paths or 0), dwells.elements // kinds - 1)]
    start = np.vstack([np.tile(np.log(totals[chosen]) / 2, (kinds, 1)), centres[chosen].T])
    waves, cost = _fisher_scoring(dwells, elements, start)
    while waves.shape[1]:
        others = [np.delete(waves, index, axis=1) for index in range(waves.shape[1])]
        likeliest = min(others, key=lambda rest: dwells.about(_factors(elements, rest))[1])
        fewer, higher = _fisher_scoring(dwells, elements, likeliest)
        if higher - cost > MIN_LOG_LIKELIHOOD_GAIN and waves.shape[1] <= (paths or np.inf):
            break
        waves, cost = fewer, higher
    waves = waves[:, np.argsort(-np.exp(2 * waves[:kinds]).sum(axis=0))]
    factors = _factors(elements, waves).reshape(dwells.elements, -1, kinds)
    return elements.wrapped(waves[kinds:].T), factors.swapaxes(0, 1)
