"""This module says what a calibration cannot know: which half is mirrored, and other bands."""

import numpy as np

from analysis.numerics import BoolArray, RealArray
from calibration.model import Calibration

HALF_MIRRORED = (
    "Half of the channels have their spectrum mirrored against the others, and it cannot be told "
    "which half is right. The first live channel is taken to be. If it is not, the angles are "
    "wrong: with a splitter or a reference at 0°, each has the opposite sign. Check I and Q on "
    "every channel, or check the sign with a source at a known angle."
)
#: A calibration holds this far beyond its band, in cycles per sample. An unknown delay of one
#: sample turns a phase by 11° there.
BAND_MARGIN = 0.03
#: A signal lies outside that band if this share of its power does. Its skirts hold far less.
OUTSIDE_SHARE = 1 / 3


def mirror_doubts(mirrored: BoolArray) -> list[str]:
    """Return a warning if no majority of these live channels says which way up the spectrum is."""
    return [HALF_MIRRORED] if 2 * mirrored.sum() == len(mirrored) else []


def band_doubts(calibration: Calibration, frequencies: RealArray, shares: RealArray) -> list[str]:
    """Return a warning if a signal lies where the calibration measured nothing.

    frequencies: in cycles per sample.
    shares: (signals, frequencies), the share of each signal's power at each.
    """
    low, high = calibration.band[[0, -1]]
    outside = (frequencies < low - BAND_MARGIN) | (frequencies > high + BAND_MARGIN)
    if calibration.is_from_table or not np.any(shares @ outside > OUTSIDE_SHARE):
        return []  # A table names no frequency, and has its own warning.
    first, last = (f"{edge * calibration.setup.sample_rate_hz / 1e3:+z.1f}" for edge in (low, high))
    if calibration.reference_kind == "tone":
        known = f"is from a tone {first} kHz from the carrier, which shows no delay or ripple"
    else:
        known = f"covers only {first} to {last} kHz from the carrier"
    return [
        f"The calibration {known}, and the capture has a signal at other frequencies. The "
        "channels' phases were not measured there, so the angles and every PBCE figure may be "
        "wrong. Calibrate with noise or a sequence that covers the signal's band."
    ]
