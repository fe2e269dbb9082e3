"""This module measures IQ imbalance, by which a channel delivers y = x + image conj(x).

A circular signal has E[x^2] = 0, so the mean square of a channel shows its image. The reference is
only nearly circular, and adds a part of its own, which rotates with twice each channel's phase.
"""

import numpy as np

from analysis.numerics import ComplexArray, RealArray, power
from calibration.channels.spectrum import HANN_NOISE_BANDWIDTH

#: A reference this far from circular is real-valued or the like, by design.
IMPROPER = 0.25
#: The reference's own part stays within three standard deviations, or so many variances.
SOURCE_VARIANCES = 9
#: The images are real if their mean power is so many standard deviations above chance.
MEAN_SIGMAS = 5
#: They are also real if one has so many times the power of chance, which has odds of exp(-16).
SINGLE_RATIO = 16


def estimate_images(
    centred: ComplexArray, response: ComplexArray, snr: RealArray, source_variance: float
) -> tuple[ComplexArray, RealArray]:
    """Return each channel's image and its standard deviation; zeros if chance explains them all.

    For a circular x, c = E[y^2] / E|y|^2 = 2 image / (1 + |image|^2), and so image = c / (1 +
    sqrt(1 - |c|^2)). The reference's own part of c is estimated across the channels, and taken out
    first. The derivation is our own.

    centred: (channels, L) samples without their mean.
    response, snr: (channels,), of the reference. The SNR is a power ratio.
    source_variance: of the reference's own E[s^2] / E|s|^2; 0 if it is exactly circular.
    """
    window = np.hanning(centred.shape[1])
    squares = centred**2 @ window / (power(centred) @ window)
    phasors = np.exp(2j * np.angle(response)) * snr / (1 + snr)
    chance = HANN_NOISE_BANDWIDTH * (4 * snr + 2) / (1 + snr) ** 2 / len(window)

    reach = power(phasors).sum()
    common = np.vdot(phasors, squares) / reach
    scatter = power(squares - common * phasors).sum() / (len(squares) - 1)
    if abs(common) > IMPROPER:
        source_variance = 1.0
    else:
        scatter = max(scatter, power(common) - SOURCE_VARIANCES * source_variance)
    shrinkage = source_variance * reach / (source_variance * reach + scatter + chance.mean())
    own = squares - shrinkage * common * phasors

    variance = chance + (1 - shrinkage) * source_variance * power(phasors)
    ratios = power(own) / chance
    significant = (
        ratios.mean() > 1 + MEAN_SIGMAS / np.sqrt(len(ratios)) or ratios.max() > SINGLE_RATIO
    )
    images = own / (1 + np.sqrt(np.maximum(1 - power(own), 0.0)))
    return images * significant, np.sqrt(variance) / 2
