"""This module gives the rise over thermal (ROT): interference over noise power, on one element."""

import math

from analysis.numerics import decibels
from analysis.performance.intervals import Interval, Mean

#: How well the noise power is taken to be known, as a share of it at 95%, by where it came from.
#: No number of frames averages this out, and it decides how weak an interference can be told.
NOISE_TOLERANCES = {"quiet": 0.02, "reference": 0.05, "data": 0.05}


def rot_db(ratios: Mean, scenes: float, noise_source: str) -> tuple[float | None, Interval | None]:
    """Return the ROT and its 95% interval, in dB. Both are None if it is lost in the noise.

    The ROT is 10 log10(r), where r is the mean ratio. A noise power that is off by a share e moves
    r by about u = e (1 + r). With h the 95% half-width of the mean, the interval is ± (10 / ln 10)
    sqrt(h² + u²) / r in dB, and reaches down at least to r - u. This is our own first-order
    propagation of the two errors.

    ratios: each frame's ROT, as a power ratio. scenes: as for `standard_error`.
    noise_source: picks e from NOISE_TOLERANCES.
    """
    ratio, error = ratios.value, ratios.standard_error(scenes)
    noise_error = NOISE_TOLERANCES[noise_source] * (1 + ratio)
    if not noise_error < ratio < math.inf:
        return None, None
    level = float(decibels(ratio))
    if error is None:
        return level, None
    # Taken on a log scale, where the mean of a few fading frames is nearer to symmetric.
    spread = math.hypot(error.half_width(), noise_error) / ratio
    below = max(1 - noise_error / ratio, 0.0)
    half_width_db = 10 / math.log(10) * spread
    return level, (level + min(-half_width_db, float(decibels(below))), level + half_width_db)
