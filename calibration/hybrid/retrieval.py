"""This module finds the responses of one chain's elements from powers alone.

Reading k has the power |f_k . g|^2 + c, for known factors f_k, the responses g and a constant c.
That is phase retrieval. Alternating projections (Gerchberg and Saxton, 1972) come near g from any
phases, and weighted Gauss-Newton steps on the amplitudes finish the fit and give its covariance.
"""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import ComplexArray, RealArray, complex_normal, power

#: With six readings an element most random starts succeed, so all of these seldom fail.
STARTS = 12
#: A start that succeeds has settled well before so many projections.
PROJECTIONS = 150
#: The weights of the readings are learnt so many times, each time after so many steps.
REWEIGHTINGS, STEPS = 3, 4
#: A step that makes the fit worse is halved at most so many times.
HALVINGS = 8
#: No reading's variance is taken as less than this share of the mean, lest a null rule the fit.
MIN_VARIANCE_SHARE = 0.05
#: This keeps variances and amplitudes above zero on noiseless readings, whose mean power is 1.
FLOOR = 1e-12


@dataclass(frozen=True)
class Retrieved:
    """Retrieved holds one chain's responses, which are known but for a common phase.

    responses: (elements,), in the units of the samples.
    covariance: (2 elements, 2 elements), of their real parts followed by their imaginary parts.
    disagreement: the rms amplitude that the fit leaves, as a share of the reference's.
    """

    responses: ComplexArray
    covariance: RealArray
    disagreement: float


def _projected(factors: ComplexArray, powers: RealArray, rng: np.random.Generator) -> ComplexArray:
    """Return the best of the responses that alternating projections reach from random starts."""
    amplitudes, inverse = np.sqrt(powers - powers.min())[:, None], np.linalg.pinv(factors)
    sums = complex_normal(rng, len(powers), STARTS)
    for _ in range(PROJECTIONS):
        responses = inverse @ (amplitudes * sums / (np.abs(sums) + FLOOR))
        sums = factors @ responses
    return np.asarray(responses[:, power(np.abs(sums) - amplitudes).sum(axis=0).argmin()])


def _model(factors: ComplexArray, unknowns: RealArray) -> tuple[RealArray, RealArray]:
    """Return the readings' amplitudes and their Jacobian, for the unknowns (Re g, Im g, c)."""
    real, imaginary = np.split(unknowns[:-1], 2)
    sums = factors @ (real + 1j * imaginary)
    amplitudes = np.sqrt(np.maximum(power(sums) + unknowns[-1], FLOOR))
    slopes = sums.conj()[:, None] * factors
    jacobian = np.column_stack([slopes.real, -slopes.imag, np.full(len(sums), 0.5)])
    return amplitudes, jacobian / amplitudes[:, None]


def _inverse_information(jacobian: RealArray, variances: RealArray) -> RealArray:
    """Return the unknowns' covariance, which leaves out the common phase."""
    return np.linalg.pinv(jacobian.T / variances @ jacobian, FLOOR, hermitian=True)


def _improved(
    factors: ComplexArray, measured: RealArray, variances: RealArray, unknowns: RealArray
) -> RealArray:
    """Return the unknowns after one Gauss-Newton step, shortened until it lowers the misfit."""
    amplitudes, jacobian = _model(factors, unknowns)
    left = measured - amplitudes
    step = _inverse_information(jacobian, variances) @ (left / variances @ jacobian)
    for share in 0.5 ** np.arange(HALVINGS):
        tried: RealArray = unknowns + share * step
        if ((measured - _model(factors, tried)[0]) ** 2 - left**2) @ (1 / variances) < 0:
            return tried
    return unknowns


def _variances(squares: RealArray, amplitudes: RealArray) -> RealArray:
    """Return each reading's variance, fitted to the squared residuals as a + b amplitude^2.

    Noise and the errors of the phase shifters give a, and the wobble of the reference gives b.
    """
    from scipy.optimize import nnls

    terms = np.column_stack([np.ones(len(squares)), amplitudes**2])
    variances = np.ones(len(squares))
    for _ in range(REWEIGHTINGS):
        variances = terms @ nnls(terms / variances[:, None], squares / variances)[0]
        variances = np.maximum(variances, MIN_VARIANCE_SHARE * variances.mean() + FLOOR**2)
    return variances


def retrieve(factors: ComplexArray, powers: RealArray, rng: np.random.Generator) -> Retrieved:
    """Return the responses that explain (readings,) powers at (readings, elements) factors."""
    scale = powers.mean()
    powers = powers / scale
    start, measured = _projected(factors, powers, rng), np.sqrt(powers)
    unknowns = np.concatenate([start.real, start.imag, [powers.min()]])
    variances = np.ones(len(powers))
    for _ in range(REWEIGHTINGS):
        for _ in range(STEPS):
            unknowns = _improved(factors, measured, variances, unknowns)
        amplitudes, jacobian = _model(factors, unknowns)
        covariance = _inverse_information(jacobian, variances)
        # The fit has absorbed this share of each reading's own error.
        leverage = (jacobian @ covariance * jacobian).sum(axis=1) / variances
        squares = (measured - amplitudes) ** 2 / np.maximum(1 - leverage, MIN_VARIANCE_SHARE)
        used, variances = variances, _variances(squares, amplitudes)
    # The sandwich form holds although the last weights were not quite the right ones.
    influence = covariance[:-1] @ jacobian.T / used
    real, imaginary = np.split(unknowns[:-1], 2)
    return Retrieved(
        np.sqrt(scale) * (real + 1j * imaginary),
        scale * (influence * variances) @ influence.T,
        float(np.sqrt(squares.mean() / max(unknowns[:-1] @ unknowns[:-1], FLOOR))),
    )
