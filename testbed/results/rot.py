"""The rise over thermal (ROT): the interference power over the noise power, on one element."""

import math

from analysis.numerics import decibels
from analysis.performance.intervals import Interval, Mean

#: How well the noise power is taken to be known, as a share of it at 95%, by where it came from.
#: No number of frames averages this out, and it decides how weak an interference can be told.
NOISE_TOLERANCES = {"quiet": 0.02, "reference": 0.05, "data": 0.05}


def rot_db(ratios: Mean, scenes: float, noise_source: str) -> tuple[float | None, Interval | None]:
    """The ROT and its 95% interval, both in dB. Neither is known if it is lost in the noise.

    ratios: that of each frame, as a power ratio. scenes: as for `standard_error`.
    """
    ratio, error = ratios.value, ratios.standard_error(scenes)
    unsure = NOISE_TOLERANCES[noise_source] * (1 + ratio)
    if not unsure < ratio < math.inf:
        return None, None
    level = float(decibels(ratio))
    if error is None:
        return level, None
    # Taken on a log scale, where the mean of a few fading frames is nearer to symmetric.
    spread = math.hypot(error.half_width(), unsure) / ratio
    below = max(1 - unsure / ratio, 0.0)
    half_width_db = 10 / math.log(10) * spread
    return level, (level + min(-half_width_db, float(decibels(below))), level + half_width_db)
