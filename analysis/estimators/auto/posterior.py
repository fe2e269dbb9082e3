"""This module works out `auto`'s covariance for one block.

Each interferer's signature is taken to be Gaussian, with a covariance K that follows from an
angular power spectrum and an array error. K is learnt from the data. Where the array model holds,
K is sharp and cleans the noise off what has been seen; where it does not, K is broad and leaves
the data as it is. Y holds the T snapshots in unit noise, and the steps are those of docs/auto.md:

1. The noise power is taken from the components under (sqrt N + sqrt T)^2, and Y is divided by it.
2. The rank r counts the leading components above that edge, in the dimensions that are left.
3. K is learnt and checked. The rest is done in its eigenvectors, with the eigenvalues k.
4. Y's columns are rotated by the right singular vectors of diag(sqrt(k / (k + 1))) Y. Each of the
   first r columns z is then CN(0, alpha K + I) with its own strength alpha. The others share one.
5. With v = alpha k, plus the least array error, and g = v / (v + 1), a column's posterior second
   moment is (g z)(g z)^H + diag(g). A is the sum of these over T.
6. The share u of unseen sources is a prior, times the evidence, times the room in the array.
7. The model's estimate is M = I + (1 - u/2) A + u diag(max(k - 2 median k, 0)), at Y's power.
8. The leading columns gather noise as T grows, which the model overlooks, and by then the sample
   covariance needs no model. So the estimate moves from M to that, floored at the noise.

The fitted constants come from about 50 simulated cases, with another seed than the published
results. Those of the lone snapshot's ramps come from the benchmarks `wrong_model` and `auto`.
"""

import math

import numpy as np

from analysis._jit.kernels.hermitian import eigh
from analysis.array.grid import wrap
from analysis.dsp.observation import Observation
from analysis.dsp.peaks import lobes
from analysis.estimators.auto.directions import Directions
from analysis.estimators.auto.frame_spectrum import Recalled, learn, square_root
from analysis.estimators.auto.model_check import ModelFit, check_model
from analysis.estimators.auto.power_limit import share_of_seen
from analysis.estimators.auto.strengths import fit_strengths
from analysis.estimators.pbce.line_fit import refine_plane_waves
from analysis.numerics import ComplexArray, RealArray, from_spectrum, plus_diagonal, power

# Unless a reason is given, a value was fitted.
#: Step 1 starts above the stated noise, so that noise which is stated too low is not taken for
#: signal. It then takes this many rounds, and trusts the stated noise to within 3 dB.
NOISE_START, NOISE_ROUNDS, NOISE_RANGE = 1.6, 5, (0.5, 2.0)
#: The stated noise power counts as this many samples of evidence.
NOISE_PRIOR_SAMPLES = 20
#: It stands unless the data's differs by this many nepers plus this many standard errors.
NOISE_MARGIN, NOISE_STANDARD_ERRORS = 0.1, 3
#: Step 3: these nine rounds of `learn_spectrum` do the work of about twenty plain ones.
SPECTRUM_STRIDES = (1, 3, 1, 3, 1, 3, 1, 3, 1)
#: K's eigenvalues are held above this, so that their sum can be divided by.
LEAST_EIGENVALUE = 1e-9
#: Step 5 assumes this array error, over the interference power: about 2 degrees on each element.
LEAST_ARRAY_ERROR = 0.001
#: Below this total power, K itself says more than the data's split of it.
WEAK_SPECTRUM = 2.5
#: The energy that the faint components may keep, and the floor of K at which they get half of it.
FAINT_ENERGY, FAINT_FLOOR = 5.0, 10
#: Step 6: the prior's scale, and the snapshots and the elements at which each of its terms is half.
UNSEEN_PRIOR, UNSEEN_SNAPSHOTS, UNSEEN_ELEMENTS = 3.5, 8, 30
#: The last component is faint below 1 / (this T). Each one lost in the noise adds this exponent.
EVIDENCE_SCALE, EVIDENCE_EXPONENT = 4, 0.4
#: An eigenvalue of K at 1 / this takes half of a dimension. The share left is raised to this power.
ROOM_SCALE, ROOM_EXPONENT = 0.1, 3
#: The most that is expected from unseen sources, so that what was seen always keeps its nulls.
MAX_UNSEEN = 0.8
#: One snapshot's hedge grows from none to all over this range of the rays in K times the elements,
#: and of the gain of `ModelFit`. It falls to none again over this range of K's floor.
LONE_RAYS, LONE_GAIN, LONE_FLOOR = (54, 86), (0.6, 1.2), (1.0, 3.0)
#: Where interference fills the array, this many times N / T of its weakest component is added.
CROWDED_LOADING = 0.8
#: Step 8: the sample covariance gets this share where the geometry does no better than chance.
DOUBTED_SHARE = 0.4
#: Step 8: from about this many snapshots an element, the sample covariance needs no model.
AMPLE_SNAPSHOTS = 6
#: A lobe of the spectrum is reported as an angle if its power is this far above the noise.
PEAK_ABOVE_NOISE = 2.0


def _edge(elements: float, count: int) -> float:
    """Return (sqrt N + sqrt T)^2, about the most energy that unit noise has in one component."""
    return (math.sqrt(elements) + math.sqrt(count)) ** 2


def _noise_power(energies: list[float], elements: int, count: int) -> float:
    """Return the noise power of the faint components. It leaves 1 only on clear evidence."""
    edge, noise = _edge(elements, count), NOISE_START
    for _ in range(NOISE_ROUNDS):
        faint = [energy for energy in energies if energy <= noise * edge]
        rank = len(energies) - len(faint)
        samples = (elements - rank) * (count - rank) + NOISE_PRIOR_SAMPLES
        noise = min(
            max((sum(faint) + NOISE_PRIOR_SAMPLES) / samples, NOISE_RANGE[0]), NOISE_RANGE[1]
        )
    margin = NOISE_MARGIN + NOISE_STANDARD_ERRORS / math.sqrt(samples)
    return 1.0 if abs(math.log(noise)) < margin else noise


def _rank(energies: list[float], noise: float, elements: int, count: int) -> int:
    """Return how many components in a row stand above the noise of the dimensions that are left."""
    for taken, energy in enumerate(energies):
        if energy <= noise * _edge(elements - taken, count - taken):
            return taken
    return len(energies)


def _unseen_share(spectrum: RealArray, weakest: float, count: int, missing: int) -> float:
    """Return the share of the interference to expect from sources that were not seen.

    weakest: the strength of the last component. missing: how many are lost in the noise.
    """
    elements = len(spectrum)
    prior = UNSEEN_PRIOR * UNSEEN_SNAPSHOTS / (UNSEEN_SNAPSHOTS + count)
    prior = prior * elements / (elements + UNSEEN_ELEMENTS)
    # With T or more interferers, a component as faint as the last would be unlikely.
    evidence = min(EVIDENCE_SCALE * count * weakest, 1.0) ** (EVIDENCE_EXPONENT * max(missing, 1))
    # Nulls on all of K cost the user its signal, if K fills the array.
    room = ((1 / (1 + ROOM_SCALE * spectrum)).sum() / elements) ** ROOM_EXPONENT
    return float(min(prior * evidence * room, MAX_UNSEEN))


def _floor(spectrum: RealArray) -> float:
    """Return the median of K's rising eigenvalues."""
    return float(spectrum[(len(spectrum) - 1) // 2] + spectrum[len(spectrum) // 2]) / 2


def _lone_hedge(spectrum: RealArray, fit: ModelFit) -> float:
    """Return how far to expect unseen sources from one snapshot, from 0 to 1.

    It cannot tell one interferer from many. But many rays are seldom one interferer's, and a null
    on each costs a large array little. Those nulls are of use only if the rays are more than
    chance, and if the array's error, which is K's floor, does not fill them in.
    """
    rays = spectrum.sum() ** 2 / (spectrum @ spectrum)
    worth = np.interp(rays * len(spectrum), LONE_RAYS, (0, 1))
    real = np.interp(fit.gain, LONE_GAIN, (0, 1)) * (1 - fit.doubt)
    return float(worth * real * np.interp(_floor(spectrum), LONE_FLOOR, (1, 0)))


def _peaks(powers: RealArray, root: ComplexArray, gains: RealArray) -> RealArray:
    """Return the spectrum's peaks as phase shifts, strongest first, moved to fit `root`."""
    centres, totals = lobes(powers)
    phase_shifts = centres[totals > PEAK_ABOVE_NOISE][: len(root) - 1]
    columns = np.zeros((len(gains), root.shape[1]), dtype=complex)
    columns[gains > 0] = root
    return wrap(refine_plane_waves(columns, gains, phase_shifts))


def estimate(
    observation: Observation, directions: Directions, past: Recalled, on_a_line: bool, searched: int
) -> tuple[ComplexArray, RealArray]:
    """Return the (N, N) covariance in unit noise, and the phase shifts in cycles per element.

    directions: the atoms. There are phase shifts only if they are those of a line, `on_a_line`.
    searched: how many directions the atoms were chosen from.
    past: what earlier frames add to the spectrum.
    """
    live, count = observation.element_gains > 0, observation.count
    vectors, singular_values, _ = np.linalg.svd(observation.snapshots[live], full_matrices=False)
    elements, energies = len(vectors), singular_values**2
    noise = _noise_power(energies.tolist(), elements, count)
    rank = _rank(energies.tolist(), noise, elements, count)
    data = vectors * (singular_values / math.sqrt(noise))

    root = data * (1 / math.sqrt(count))
    if past.frames:
        root = square_root(past.joined(root @ root.conj().T, 1 / noise))
    powers = learn(directions, root, SPECTRUM_STRIDES)
    spectrum, axes = eigh(from_spectrum(directions.atoms, powers))
    seen = power(axes.conj().T @ root).sum(axis=1)
    fit = check_model(spectrum.clip(0), seen, power(root).sum(axis=0), searched)
    spectrum = np.maximum(fit.scale * spectrum + fit.white, LEAST_EIGENVALUE)

    hedging = 1.0 if count > 1 or past.frames else _lone_hedge(spectrum, fit)
    expected = _expected(axes.conj().T @ data, spectrum, count, rank, hedging)
    trust = 1 / (1 + (AMPLE_SNAPSHOTS * elements / count) ** 2)
    trust += (1 - trust) * DOUBTED_SHARE * fit.doubt**2
    excess = np.maximum(energies / count - noise, 0.0)
    # A full-rank sample's least eigenvalue is too low, and would draw the weights toward itself.
    loading = CROWDED_LOADING * elements / count * excess[-1] if rank == elements else 0.0
    covariance = plus_diagonal(from_spectrum(vectors, trust * excess), trust * noise + loading)
    covariance += noise * (1 - trust) * axes @ expected @ axes.conj().T
    found = np.empty(0) if not on_a_line else _peaks(powers, root, observation.element_gains)
    return observation.with_dead_elements(covariance), found


def _expected(
    data: ComplexArray, spectrum: RealArray, count: int, rank: int, hedging: float
) -> ComplexArray:
    """Return the covariance in the eigenvectors of K, by steps 4 to 7, in unit noise.

    data: the snapshots' components in those eigenvectors, of which `rank` stand above the noise.
    spectrum: K's eigenvalues, rising. hedging: the factor on the share of unseen sources.
    """
    passed, total, elements = spectrum / (spectrum + 1), spectrum.sum(), len(spectrum)
    data = data @ eigh((data.conj().T * passed) @ data)[1][:, ::-1]
    energies, missing = power(data), count - rank

    # Each component above the noise has a strength of its own, and the rest share one.
    pooled = np.empty((elements, rank + 1))
    columns, strengths = np.ones(rank + 1), np.ones(rank + 1)
    pooled[:, :rank], pooled[:, rank] = energies[:, :rank], energies[:, rank:].sum(axis=1)
    columns[rank] = missing
    fit_strengths(pooled, spectrum, columns, strengths)
    hidden = _edge(passed.sum(), count) / total / count
    weakest = strengths[-1] + hidden if missing else strengths[:-1].min()
    strengths[-1] += WEAK_SPECTRUM / (WEAK_SPECTRUM + total) * (1 - strengths[-1])
    priors = spectrum[:, None] * strengths
    priors[:, :rank] += LEAST_ARRAY_ERROR * total / elements * strengths[:rank]
    gains = priors / (priors + 1)

    # Where the array's error is far above the noise, K cannot vouch for dropping faint components.
    floor = _floor(spectrum)
    priors[:, rank] += FAINT_ENERGY / max(missing, 1) * floor / (floor + FAINT_FLOOR)
    cleaned = data * (priors / (priors + 1))[:, np.minimum(np.arange(data.shape[1]), rank)]
    unseen = hedging * _unseen_share(spectrum, weakest, count, missing)
    # The floor of K is the array's error, in which nothing can be nulled unseen.
    rays = np.maximum(spectrum - 2 * floor, 0.0)
    share = (1 - unseen / 2) / count
    hedge, measured = share * gains @ columns + unseen * rays, energies.sum() / count - elements
    share *= share_of_seen(share * power(cleaned).sum(), hedge.sum(), measured)
    return plus_diagonal(share * cleaned @ cleaned.conj().T, hedge + 1)
