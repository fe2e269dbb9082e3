"""This module learns from the data how far the steering vectors fit, and gives up the rest.

A wrong geometry misleads in two ways. Its vectors may miss part of the array's space, and whatever
arrives there is taken for noise. Or they span it, and the spectrum is fitted to chance. Both are
mended by moving power from the spectrum K to white interference, which assumes no geometry.
The method is ours.
"""

import math
from dataclasses import dataclass

import numpy as np

from analysis.numerics import RealArray

#: The shares of white interference that are tried: none, then three a decade up to all of it.
WHITE_SHARES = np.append(0, np.geomspace(1e-4, 1, 13))
#: The interference is taken as at least this much of the noise, so that its shape still counts.
LEAST_LEVEL = 0.01
#: It keeps a power or a log-likelihood that may be zero from being divided by.
LEAST_DIVISOR = 1e-9
#: On strong interference a wrong geometry gains about 0.8 to 1.4 nats for each element and
#: signature, by chance, and a right one mostly more than 2. This is the line between them.
CHANCE_GAIN = 1.75
#: More directions fit chance better: the line rises by this share as they double beyond a line's.
CHANCE_PER_DOUBLING, LINE_DIRECTIONS_PER_ELEMENT = 0.1, 4
#: The log of the prior odds on the geometry. It keeps the model where few elements cannot tell.
PRIOR_LOG_ODDS = 4.5


@dataclass(frozen=True)
class ModelFit:
    """A ModelFit says that the interference is best taken as  scale K + white I,  in unit noise.

    doubt: from 0, where the geometry clearly fits, to 1, where it does no better than chance.
    gain: the log-likelihood that K adds over white interference, for an element and a signature.
    """

    scale: float
    white: float
    doubt: float
    gain: float


def blends(spectrum: RealArray, seen: RealArray) -> tuple[RealArray, RealArray]:
    """Return the scale of K and the white power for each of WHITE_SHARES, at the measured power.

    spectrum: K's (N,) eigenvalues. seen: the sample covariance's power along each eigenvector.
    """
    level = max(seen.sum() / len(seen) - 1, LEAST_LEVEL)
    scale = level / max(spectrum.sum() / len(spectrum), LEAST_DIVISOR)
    return scale * (1 - WHITE_SHARES), level * WHITE_SHARES


def negative_log_likelihoods(
    spectrum: RealArray, seen: RealArray, scales: RealArray, whites: RealArray
) -> RealArray:
    """Return trace(C^-1 S) + ln det C for each C = scale K + (white + 1) I."""
    expected = scales[:, None] * spectrum + (whites + 1)[:, None]
    return np.asarray((seen / expected + np.log(expected)).sum(axis=1))


def check_model(
    spectrum: RealArray, seen: RealArray, energies: RealArray, directions: int
) -> ModelFit:
    """Return the likeliest blend of K with white interference, made whiter as far as K is doubted.

    spectrum, seen: as for `blends`. energies: the sample covariance's eigenvalues, at any scale.
    directions: how many atoms K was learnt on.

    With G the log-likelihood that the blend adds to a snapshot, n = (sum e)^2 / sum e^2 independent
    signatures, q the interference's share of the power, and c the gain by chance, the doubt is

        sqrt(q) / (1 + exp(n G - c N q + PRIOR_LOG_ODDS)).
    """
    scales, whites = blends(spectrum, seen)
    level, elements = float(whites[-1]), len(spectrum)
    scales, whites = np.append(1.0, scales), np.append(0.0, whites)  # K as it was learnt.
    costs = negative_log_likelihoods(spectrum, seen, scales, whites)
    best = costs.argmin()
    signatures = energies.sum() ** 2 / max(energies @ energies, LEAST_DIVISOR)
    gain, share = float(signatures * (costs[-1] - costs[best])) / elements, level / (1 + level)
    doublings = max(math.log2(directions / (LINE_DIRECTIONS_PER_ELEMENT * elements)), 0.0)
    chance = CHANCE_GAIN * (1 + CHANCE_PER_DOUBLING * doublings)
    log_odds = elements * (gain - chance * share) + PRIOR_LOG_ODDS
    doubt = math.sqrt(share) * (1 - math.tanh(log_odds / 2)) / 2
    kept = 1 - doubt**2
    return ModelFit(kept * scales[best], kept * whites[best] + (1 - kept) * level, doubt, gain)
