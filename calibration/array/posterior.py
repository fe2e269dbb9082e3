"""This module infers what references from several directions settle about an array.

The logarithm of channel n's reading of reference k, over the ideal array's, is

    gain[n] + level[k] + i directions[k] . offset[n] + slopes[k, n] . coupling + scatter[k, n].

Offsets, coupling and scatter are Gaussian, and their sizes are unknown. Each combination of sizes
is weighted by how well it predicts the readings. Scatter stands for drift, multipath and element
patterns, so an offset is believed only where those cannot explain the readings as well.
The model is our own; its algebra is that of any linear Gaussian model.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.numerics import ComplexArray, RealArray

#: These rms sizes are tried for each kind of error, from none to more than a usable array has.
SCATTERS_NEPER = np.append(0, np.geomspace(3e-4, 2, 40))
OFFSETS_WAVELENGTHS = np.append(0, np.geomspace(3e-4, 0.1, 14))
COUPLINGS = np.array([0, 0.003, 0.015, 0.06, 0.2])
#: An error is corrected only at these odds, since a wrong correction does more harm than none.
DECISIVE_ODDS = 200.0
#: These are the middles of three equally likely parts of a distribution.
QUANTILES = np.array([1, 3, 5]) / 6
#: So many combinations of sizes are kept for the means and the intervals, which bounds the time.
MOST_LIKELY = 400


@dataclass(frozen=True)
class Moments:
    """Moments holds a posterior mean and variance."""

    mean: RealArray
    variance: RealArray

    def rms_error(self, used: RealArray) -> RealArray:
        """Return sqrt(variance + (mean - used)^2), the error to expect if `used` is taken."""
        return np.asarray(np.sqrt(self.variance + (self.mean - used) ** 2))


@dataclass(frozen=True)
class Posterior:
    """A Posterior holds what the readings say of the gains, the offsets and the coupling.

    log_evidence: how well the readings were predicted, for comparing two wirings.

    log_amplitude, phase: (channels,), of each gain against the first, in nepers and radians.
    offsets: (channels, 2 or 3), in wavelengths. coupling: real and imaginary parts, by neighbour.
    shows_offsets, shows_coupling: whether the odds against there being none are decisive.
    offset_rms, coupling_rms: their likely sizes.
    amplitude_scatter, phase_scatter: (references,), the likely variance of one reading.
    """

    log_evidence: float
    log_amplitude: Moments
    phase: Moments
    offsets: Moments
    coupling: RealArray
    shows_offsets: bool
    shows_coupling: bool
    offset_rms: float
    coupling_rms: float
    amplitude_scatter: RealArray
    phase_scatter: RealArray


def _log_prior(sizes: RealArray) -> RealArray:
    """Return each size's log prior: even odds on none, and no preference among the rest."""
    return np.asarray(np.log(np.where(sizes == 0, 0.5, 0.5 / max(len(sizes) - 1, 1))))


class _Part:
    """A _Part models the amplitudes or the phases, under each size of scatter and of offsets.

    `terms` is (references, channels, 1 + couplings): the readings, and then their slopes.
    """

    def __init__(
        self, terms: RealArray, noise: RealArray, directions: RealArray, offsets: RealArray
    ) -> None:
        scatter, self.offset = (grid.ravel() for grid in np.meshgrid(SCATTERS_NEPER, offsets))
        self.terms = terms - terms.mean(axis=1, keepdims=True)
        self.scatter = noise + scatter[:, None] ** 2
        spread = self.offset[:, None, None] ** 2
        covariance = self.scatter[:, None] * np.eye(len(noise)) + spread * (
            directions @ directions.T
        )
        inverse = np.linalg.inv(covariance)
        total = inverse.sum(axis=(1, 2))
        averaging = inverse.sum(axis=1) / total[:, None]
        # The gains are unknown, so only differences between the references are evidence.
        contrast = inverse - total[:, None, None] * averaging[:, None] * averaging[:, :, None]
        products = np.einsum("kni,lnj->klij", self.terms, self.terms)
        self.gram = np.tensordot(contrast, products, 2)
        volume = np.linalg.slogdet(covariance)[1] + np.log(total)
        prior = np.add.outer(_log_prior(offsets), _log_prior(SCATTERS_NEPER)).ravel()
        self.log_weight = prior - (terms.shape[1] - 1) / 2 * volume
        # What turns a channel's readings into its gain and its offsets, and their variances.
        locating = spread * directions.T @ contrast
        unseen = spread[:, 0] * (1 - np.einsum("hik,ki->hi", locating, directions)).clip(0)
        self.readout = np.concatenate([averaging[:, None], locating], axis=1)
        self.variance = np.column_stack([2 / total, unseen])

    def estimate(
        self, row: int, cases: RealArray, shares: RealArray, mean: RealArray, covariance: RealArray
    ) -> Moments:
        """Return the gains (row 0) or an offset (from 1), given each case's share and coupling."""
        terms = self.terms - self.terms[:, :1] if row == 0 else self.terms
        read = np.tensordot(self.readout[cases, row], terms, 1)
        slopes = read[..., 1:]
        values = read[..., 0] - (slopes * mean[:, None]).sum(axis=2)
        variances = self.variance[cases, row, None] + (slopes @ covariance * slopes).sum(axis=2)
        centre = shares @ values
        return Moments(centre, shares @ (variances + (values - centre) ** 2))


def _over_coupling(gram: RealArray, size: RealArray) -> tuple[RealArray, RealArray, RealArray]:
    """Return the log-likelihood with the coupling integrated out, and its mean and covariance."""
    spread = size[..., None, None] ** 2
    precision = np.eye(gram.shape[-1] - 1) + spread * gram[..., 1:, 1:]
    covariance = spread * np.linalg.inv(precision)
    mean = (covariance @ gram[..., 1:, :1])[..., 0]
    misfit = gram[..., 0, 0] - (mean * gram[..., 0, 1:]).sum(axis=-1)
    return -(misfit + np.linalg.slogdet(precision)[1]) / 2, mean, covariance


def infer(
    readings: ComplexArray, slopes: ComplexArray, directions: RealArray, noise: RealArray
) -> Posterior:
    """Return the posterior, given the (references, channels) logarithms in `readings`.

    slopes: (references, channels, couplings), their derivatives by each part of the coupling.
    directions: (references, 2 or 3), the radians that a wavelength of offset along each axis adds.
    noise: (references,), the variance that noise alone gives the phase of one reading.
    """
    from scipy.special import logsumexp, softmax

    terms = np.concatenate([readings[..., None], slopes], axis=2)
    amplitudes = _Part(terms.real, noise, directions, np.zeros(1))
    phases = _Part(terms.imag, noise, directions, OFFSETS_WAVELENGTHS)

    # To save time, a few quantiles of the amplitudes' scatter stand for all of its sizes.
    alone = _over_coupling(amplitudes.gram, COUPLINGS[:, None])[0]
    cumulative = softmax(alone + amplitudes.log_weight, axis=1).cumsum(axis=1)
    picked = (cumulative[:, None] < QUANTILES[:, None]).sum(axis=2)
    before = logsumexp(alone + amplitudes.log_weight, axis=1) + _log_prior(COUPLINGS)
    before = before[:, None] - np.take_along_axis(alone, picked, axis=1)

    gram = amplitudes.gram[picked][:, :, None] + phases.gram
    joint, mean, covariance = _over_coupling(gram, COUPLINGS[:, None, None])
    joint = joint + before[..., None] + phases.log_weight
    shares = softmax(joint)
    kept = np.unravel_index(np.argsort(-shares, axis=None)[:MOST_LIKELY], shares.shape)
    share, cases = shares[kept] / shares[kept].sum(), kept[2]
    given = (share, mean[kept], covariance[kept])
    axes = [phases.estimate(1 + axis, cases, *given) for axis in range(directions.shape[1])]
    return Posterior(
        log_evidence=float(logsumexp(joint)),
        log_amplitude=amplitudes.estimate(0, picked[kept[:2]], *given),
        phase=phases.estimate(0, cases, *given),
        offsets=Moments(
            np.column_stack([one.mean for one in axes]),
            np.column_stack([one.variance for one in axes]),
        ),
        coupling=share @ mean[kept],
        shows_offsets=bool(shares[..., phases.offset == 0].sum() < 1 / DECISIVE_ODDS),
        shows_coupling=bool(shares[0].sum() < 1 / DECISIVE_ODDS),
        offset_rms=float(np.sqrt(share @ phases.offset[cases] ** 2)),
        coupling_rms=float(np.sqrt(share @ COUPLINGS[kept[0]] ** 2)),
        amplitude_scatter=np.exp(share @ np.log(amplitudes.scatter[picked[kept[:2]]])),
        phase_scatter=np.exp(share @ np.log(phases.scatter[cases])),
    )


def refined(found: Posterior, readings: ComplexArray, slopes: ComplexArray) -> Posterior:
    """Return the posterior for coupled elements, whose offsets reach their neighbours' readings.

    `infer` leaves that out, to try many sizes quickly. This solves for all the unknowns together,
    at the sizes that it found.
    slopes: (references, channels, unknowns), by each channel's offsets, and then by the coupling.
    """
    count, shape = found.offsets.mean.size, found.offsets.mean.shape
    sizes = np.repeat([found.offset_rms, found.coupling_rms], [count, len(found.coupling)])
    terms = np.concatenate([readings[..., None], slopes * sizes], axis=2)
    terms -= terms.mean(axis=1, keepdims=True)
    gram, averages = np.eye(terms.shape[2]), []
    for part, scatter in ((terms.real, found.amplitude_scatter), (terms.imag, found.phase_scatter)):
        average = np.average(part, axis=0, weights=1 / scatter)
        rows = ((part - average) / np.sqrt(scatter)[:, None, None]).reshape(-1, len(gram))
        gram += rows.T @ rows
        averages.append(average - average[0])
    covariance = np.linalg.inv(gram[1:, 1:])
    mean = covariance @ gram[1:, 0]

    def gains(average: RealArray, before: Moments) -> Moments:
        variance = (average[:, 1:] @ covariance * average[:, 1:]).sum(axis=1)
        return Moments(average[:, 0] - average[:, 1:] @ mean, np.fmax(variance, before.variance))

    values, variances = sizes * mean, sizes**2 * np.diag(covariance)
    return replace(
        found,
        log_amplitude=gains(averages[0], found.log_amplitude),
        phase=gains(averages[1], found.phase),
        offsets=Moments(values[:count].reshape(shape), variances[:count].reshape(shape)),
        coupling=values[count:],
    )
