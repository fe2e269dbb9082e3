"""IQ imbalance: a channel that delivers x + image conj(x).

A circular signal has E[x^2] = 0, so the mean square of a channel shows its image. The reference is
only nearly circular, and adds a part of its own, which turns with each channel's phase.
"""

import numpy as np

from analysis.numerics import ComplexArray, RealArray, power

# A reference this far from circular is real-valued or the like, by design.
IMPROPER = 0.25


def estimate_images(
    centred: ComplexArray, response: ComplexArray, snr: RealArray, source_variance: float
) -> tuple[ComplexArray, RealArray]:
    """Each channel's image and its standard deviation; zeros if chance explains them all.

    source_variance: of the reference's own E[s^2] / E|s|^2; 0 if it is exactly circular.
    """
    window = np.hanning(centred.shape[1])
    squares = centred**2 @ window / (power(centred) @ window)
    turns = np.exp(2j * np.angle(response)) * snr / (1 + snr)
    chance = 1.5 * (4 * snr + 2) / (1 + snr) ** 2 / len(window)

    reach = power(turns).sum()
    common = np.vdot(turns, squares) / reach
    scatter = power(squares - common * turns).sum() / (len(squares) - 1)
    if abs(common) > IMPROPER:
        source_variance = 1.0
    else:
        scatter = max(scatter, power(common) - 9 * source_variance)
    trust = source_variance * reach / (source_variance * reach + scatter + chance.mean())
    own = squares - trust * common * turns

    variance = chance + (1 - trust) * source_variance * power(turns)
    ratios = power(own) / chance
    significant = ratios.mean() > 1 + 5 / np.sqrt(len(ratios)) or ratios.max() > 16
    images = own / (1 + np.sqrt(np.maximum(1 - power(own), 0.0)))
    return images * significant, np.sqrt(variance) / 2
