"""auto: the covariance that is expected, given the snapshots. Ours, and not the paper's.

Each interferer's signature is taken to be Gaussian, with a covariance K that follows from an
angular power spectrum and an array error. K is learnt from the data. Where the array model holds,
K is sharp and cleans the noise off what has been seen; where it does not, K is broad and leaves
the data as it is. docs/auto.md derives each step, and tells how the constants were chosen.
"""

import numpy as np

from analysis.arrays import ComplexArray, RealArray, from_spectrum, power
from analysis.covariance.spectrum import Recalled, learn, square_root
from analysis.geometry import wrap
from analysis.observation import Observation
from analysis.peaks import lobes

SPECTRUM_ROUNDS = 20
STRENGTH_ROUNDS = 10
NOISE_PRIOR_SAMPLES = 20
LEAST_ARRAY_ERROR = 0.001  # Of the interference power: about 2 degrees on each element.
WEAK_SPECTRUM = 2.5  # Below this total power, K itself says more than the data's split of it.
UNSEEN_PRIOR = 3.5
FAINT_ENERGY = 5.0
MAX_UNSEEN = 0.8
PEAK_ABOVE_NOISE = 2.0
AMPLE_SNAPSHOTS = 6  # For each element. From about here the sample covariance needs no model.


def _noise_power(energies: RealArray, elements: int, count: int) -> float:
    """From the components that are not clearly signal. It leaves 1 only on clear evidence."""
    edge, noise = (np.sqrt(elements) + np.sqrt(count)) ** 2, 1.6
    for _ in range(5):
        rank = int(np.count_nonzero(energies > noise * edge))
        samples = (elements - rank) * (count - rank) + NOISE_PRIOR_SAMPLES
        noise = min(max((energies[rank:].sum() + NOISE_PRIOR_SAMPLES) / samples, 0.5), 2.0)
    return 1.0 if abs(np.log(noise)) < 0.1 + 3 / np.sqrt(samples) else float(noise)


def _rank(energies: RealArray, elements: int, count: int) -> int:
    """How many components in a row stand above what noise gives in the dimensions that are left."""
    taken = np.arange(len(energies))
    return int(
        np.cumprod(energies > (np.sqrt(elements - taken) + np.sqrt(count - taken)) ** 2).sum()
    )


def _strengths(energies: RealArray, spectrum: RealArray, columns: RealArray) -> RealArray:
    """For each column of `energies`, the likeliest alpha in  z ~ CN(0, alpha K + I).

    columns: how many snapshots' worth each one sums.
    """
    strengths, spectrum = np.ones(energies.shape[1]), spectrum[:, None]
    seen = spectrum * energies
    for _ in range(STRENGTH_ROUNDS):
        inverse = 1 / (strengths * spectrum + 1)
        strengths *= ((seen * inverse**2).sum(0) + 1e-9) / (
            columns * (spectrum * inverse).sum(0) + 1e-9
        )
    return strengths


def _unseen_share(spectrum: RealArray, weakest: float, count: int, missing: int) -> float:
    """How much of the interference to expect from sources that the snapshots have not shown.

    weakest: the strength of the last component. missing: how many are lost in the noise.
    """
    elements = len(spectrum)
    prior = UNSEEN_PRIOR * 8 / (8 + count) * elements / (elements + 30)
    # With T or more interferers, a component as faint as the last would be unlikely.
    evidence = min(4 * count * weakest, 1.0) ** (0.4 * max(missing, 1))
    # Nulls on all of K cost the user its signal, if K fills the array.
    room = np.mean(1 / (1 + 0.1 * spectrum)) ** 3
    return float(min(prior * evidence * room, MAX_UNSEEN))


def _peaks(powers: RealArray, root: ComplexArray, gains: RealArray) -> RealArray:
    """The spectrum's peaks as phase shifts, strongest first, moved off the grid to fit `root`."""
    from analysis.angles.plane_waves import refine_plane_waves  # It loads the compiler.

    centres, totals = lobes(powers)
    phase_shifts = centres[totals > PEAK_ABOVE_NOISE][: len(root) - 1]
    columns = np.zeros((len(gains), root.shape[1]), dtype=complex)
    columns[gains > 0] = root
    return wrap(refine_plane_waves(columns, gains, phase_shifts))


def estimate(
    observation: Observation, atoms: ComplexArray, past: Recalled, on_a_line: bool
) -> tuple[ComplexArray, RealArray]:
    """The whitened covariance; and, if the atoms are those of a uniform line, the phase shifts."""
    live, count = observation.element_gains > 0, observation.count
    vectors, singular_values, _ = np.linalg.svd(observation.snapshots[live], full_matrices=False)
    noise = _noise_power(singular_values**2, len(vectors), count)
    rank = _rank(singular_values**2 / noise, len(vectors), count)
    data = vectors * singular_values / np.sqrt(noise)

    root = data / np.sqrt(count)
    if past.frames:
        root = square_root(past.joined(root @ root.conj().T, 1 / noise))
    powers = learn(atoms, root, SPECTRUM_ROUNDS)
    spectrum, axes = np.linalg.eigh(from_spectrum(atoms, powers))
    spectrum = np.maximum(spectrum, 1e-9)

    # One snapshot cannot tell one interferer from many, unless there is a past to go by.
    may_hedge = count > 1 or past.frames > 0
    expected = _expected(axes.conj().T @ data, spectrum, count, rank, may_hedge)
    covariance = np.eye(observation.elements, dtype=complex)
    modelled = axes @ expected @ axes.conj().T
    excess = np.maximum(singular_values**2 / (noise * count) - 1, 0.0)
    sampled = from_spectrum(vectors, excess) + np.eye(len(vectors))
    trust = 1 / (1 + (AMPLE_SNAPSHOTS * len(vectors) / count) ** 2)
    covariance[np.ix_(live, live)] = noise * (modelled + trust * (sampled - modelled))
    found = np.empty(0) if not on_a_line else _peaks(powers, root, observation.element_gains)
    return covariance, found


def _expected(
    data: ComplexArray, spectrum: RealArray, count: int, rank: int, may_hedge: bool
) -> ComplexArray:
    """The covariance in the eigenvectors of K, whose eigenvalues are `spectrum`. The noise is 1."""
    passed, total = spectrum / (spectrum + 1), spectrum.sum()
    data = data @ np.linalg.svd(np.sqrt(passed)[:, None] * data, full_matrices=False)[2].conj().T
    energies, missing = power(data), count - rank

    # Each component above the noise has a strength of its own, and the rest share one.
    pooled = np.column_stack([energies[:, :rank], energies[:, rank:].sum(axis=1)])
    columns = np.append(np.ones(rank), missing)
    strengths = _strengths(pooled, spectrum, np.maximum(columns, 1))
    hidden = (np.sqrt(passed.sum()) + np.sqrt(count)) ** 2 / total / count
    weakest = strengths[-1] + hidden if missing else strengths[:-1].min()
    strengths[-1] += WEAK_SPECTRUM / (WEAK_SPECTRUM + total) * (1 - strengths[-1])
    priors = np.outer(spectrum, strengths)
    priors[:, :rank] += LEAST_ARRAY_ERROR * spectrum.mean() * strengths[:rank]
    gains = priors / (priors + 1)

    # Where the array's error is far above the noise, K cannot vouch for dropping faint components.
    floor = np.median(spectrum)
    priors[:, rank] += FAINT_ENERGY / max(missing, 1) * floor / (floor + 10)
    cleaned = data * (priors / (priors + 1))[:, np.minimum(np.arange(data.shape[1]), rank)]
    seen = (cleaned @ cleaned.conj().T + np.diag(gains @ columns)) / count
    unseen = _unseen_share(spectrum, weakest, count, missing) * may_hedge
    # The floor of K is the array's error, in which nothing can be nulled unseen.
    rays = np.maximum(spectrum - 2 * floor, 0.0)
    return np.asarray((1 - unseen / 2) * seen + np.diag(unseen * rays + 1))
