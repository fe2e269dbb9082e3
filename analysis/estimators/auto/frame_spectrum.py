"""This module learns a frame's angular spectrum and the elements' errors, with earlier frames.

Two steps of Fisher scoring fit each element's gain and phase, and the spectrum is learnt again
after each. The past counts by its *skill*: the likelihood that its spectrum adds for the present
frame, over what that frame's own spectrum adds. The method is ours.
"""

from dataclasses import dataclass

import numpy as np

from analysis._jit.kernels.hermitian import eigh
from analysis.dsp.sparse_bayes import FOLLOWED, learn_spectrum
from analysis.estimators.auto.directions import Directions, PanelDirections
from analysis.estimators.auto.model_check import LEAST_DIVISOR, blends, negative_log_likelihoods
from analysis.numerics import ComplexArray, RealArray, from_spectrum, power

#: The gain and phase error that is expected of a calibrated element, rms, in nepers and radians.
ELEMENT_ERROR = 0.05
#: Earlier frames count not at all below the first of these skills, and in full from the second.
SKILL_RANGE = (0.45, 0.7)
#: A spectrum that is only used to judge skill can be rough, and gets these few rounds.
QUICK_STRIDES = (1,) * 6
#: A direction that has fallen to this share of the noise power does not come back.
PRUNED = 1e-3
#: Every direction starts with at least this beam power over the noise, since zero would stay zero.
LEAST_START = 0.05
#: A sum over a panel's lags that is below this, in unit noise, has lost its digits to rounding.
LEAST_RESOLVED = 1e-13
#: An eigenvalue this far below the largest is rounding error.
RANK_TOLERANCE = 1e-12
#: The running mean loses its weight at this rate as its skill falls behind the last frame's.
HANDOVER_RATE = 10
#: A past that is worth less than this many frames is not worth its time.
LEAST_FRAMES = 0.01


def square_root(covariance: ComplexArray) -> ComplexArray:
    """Return (N, rank) columns whose outer products sum to the covariance."""
    values, vectors = eigh(covariance)
    kept = values >= RANK_TOLERANCE * values[-1]
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept].clip(0)))


def _learn_by_lags(
    directions: PanelDirections, root: ComplexArray, powers: RealArray, strides: tuple[int, ...]
) -> RealArray:
    """Return what `learn_spectrum` does, in a time that hardly grows with the directions."""
    from scipy.linalg.lapack import zpotrf, zpotri

    size = len(root)
    model, both = np.empty((size, size), complex), np.empty((size, size, 2))
    for stride in strides:
        powers = np.where(powers > PRUNED, powers, 0.0)
        halves = directions.sums(powers[None] / 2).reshape(size, size)
        model.real, model.imag = halves + halves.T, halves - halves.T
        model.flat[:: size + 1] += 1
        lower, failed = zpotrf(model, lower=True)
        if failed:  # Rounding has outgrown the noise.
            break
        lower = zpotri(lower, lower=True, overwrite_c=True)[0]
        inverse = lower + lower.conj().T
        inverse.flat[:: size + 1] /= 2
        solved = inverse @ root
        for index, matrix in enumerate((solved @ solved.conj().T, inverse)):
            np.add(matrix.real, matrix.imag, out=both[..., index])
        seen, expected = np.maximum(directions.beams(both.reshape(-1, 2)), LEAST_RESOLVED)
        ratio = seen / expected
        powers *= ratio * ratio.clip(*FOLLOWED) ** (stride - 1)
    return powers


def learn(directions: Directions, root: ComplexArray, strides: tuple[int, ...]) -> RealArray:
    """Return the power in each direction's unit-length atom, by sparse Bayesian learning.

    root: columns whose outer products sum to the sample covariance, in unit noise.
    strides: as for `learn_spectrum`.
    """
    atoms = directions.atoms
    beams = power(atoms.conj().T @ root).sum(axis=1)
    powers = np.maximum(beams - 1, LEAST_START) * len(atoms) / len(beams)
    if isinstance(directions, PanelDirections):
        return _learn_by_lags(directions, root, powers, strides)
    return learn_spectrum(atoms[None], root[None], powers, strides, PRUNED)


def refit_elements(
    errors: ComplexArray, model: ComplexArray, sample: ComplexArray, count: float
) -> ComplexArray:
    """Return each element's log gain and phase after one more step of Fisher scoring.

    model: the interference's covariance, with the (N,) `errors` so far in it.
    sample: the sample covariance, from `count` snapshots in unit noise.
    """
    inverse = np.linalg.inv(model + np.eye(len(model)))
    wiener, prior_precision = np.eye(len(model)) - inverse, 1 / (2 * ELEMENT_ERROR**2 * count)
    gradient = (
        np.einsum("ij,ji->i", inverse @ sample @ inverse - inverse, model)
        - prior_precision * errors
    )
    direct, conjugate = inverse * (wiener @ model).T, power(wiener)
    information = np.block(
        [[direct.real + conjugate, -direct.imag], [direct.imag, direct.real - conjugate]]
    )
    information += prior_precision * np.eye(len(information))
    step = np.linalg.solve(information, np.concatenate([gradient.real, gradient.imag]))
    return np.asarray(errors + step[: len(model)] + 1j * step[len(model) :])


def along_axes(model: ComplexArray, sample: ComplexArray) -> tuple[RealArray, RealArray]:
    """Return the model's eigenvalues, and the sample covariance's power along each eigenvector."""
    values, vectors = eigh(model)
    return values.clip(0), (vectors.conj() * (sample @ vectors)).sum(axis=0).real


def _gain_over_white(atoms: ComplexArray, earlier: ComplexArray, sample: ComplexArray) -> float:
    """Return the log-likelihood of `sample` that the spectrum of `earlier` adds over a white one.

    It is blended with white interference as far as that helps, so a miss costs nothing.
    """
    model = from_spectrum(atoms, learn(Directions(atoms), square_root(earlier), QUICK_STRIDES))
    spectrum, seen = along_axes(model, sample)
    costs = negative_log_likelihoods(spectrum, seen, *blends(spectrum, seen))
    return float(costs[-1] - costs.min())


@dataclass(frozen=True)
class Recalled:
    """Recalled holds what earlier frames add to the present one.

    frames: how many frames like the present one the past counts as; 0 if it is of no use.
    blocks: each block's sample covariance in that past, (blocks, N, N).
    """

    frames: float = 0.0
    blocks: ComplexArray | None = None

    def joined(self, sample: ComplexArray, scale: float = 1.0) -> ComplexArray:
        """Return the mean of a present sample covariance and the past's, which is scaled first."""
        if self.blocks is None:
            return sample
        past = scale * self.blocks.mean(axis=0)
        return np.asarray((sample + self.frames * past) / (1 + self.frames))


class Past:
    """A Past keeps earlier frames, and counts them as far as they predict the present one.

    Their *skill* is the likelihood that they add, over what the frame's own spectrum adds. It is
    judged for the running mean and for the last frame alone, which serves if the sources move.
    """

    def __init__(self, forgetting: float) -> None:
        self._forgetting, self._frames = forgetting, 0.0
        self._mean: ComplexArray = np.zeros(1)
        self._last: ComplexArray = np.zeros(1)
        self._skills: RealArray | None = None

    def recall(self, blocks: ComplexArray, atoms: ComplexArray) -> Recalled:
        """Return what the past adds to these (blocks, N, N) sample covariances, and keep them."""
        sample, kept = blocks.mean(axis=0), self._forgetting * self._frames
        recalled = self._weighed(sample, atoms, kept) if kept else Recalled()
        self._mean = (kept * self._mean + blocks) / (kept + 1)
        self._last, self._frames = blocks, kept + 1
        return recalled

    def _weighed(self, sample: ComplexArray, atoms: ComplexArray, kept: float) -> Recalled:
        """Return the running mean and the last frame, each weighted by its skill on `sample`."""
        earlier = self._mean.mean(axis=0), self._last.mean(axis=0)
        *gains, best = (_gain_over_white(atoms, one, sample) for one in (*earlier, sample))
        skills = np.array(gains) / max(best, LEAST_DIVISOR)
        # Trust is lost at once, and won over a few frames.
        self._skills = skills if self._skills is None else (self._skills + skills) / 2
        skills = np.minimum(skills, self._skills)
        trust = np.interp(skills, SKILL_RANGE, (0, 1))
        of_mean = kept * trust[0] ** 2 * np.clip(1 + HANDOVER_RATE * (skills[0] - skills[1]), 0, 1)
        of_last = self._forgetting * trust[1] * max(1 - of_mean, 0)
        frames = float(of_mean + of_last)
        if frames < LEAST_FRAMES:
            return Recalled()
        return Recalled(frames, (of_mean * self._mean + of_last * self._last) / frames)
