"""This module takes an array's codebook on trust, and tests it against the reference's powers."""

import numpy as np

from analysis.hybrid.codebook import Codebook
from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray, RealArray, power
from calibration.channels.diagnosis import TINY
from calibration.hybrid.readings import Readings
from calibration.placement import Placement

TRUSTED = (
    "The calibration trusts the codebook: an array that takes only a beam's index cannot be "
    "calibrated element by element. If its real beams differ from the codebook's, nulls are "
    "shallower than predicted."
)
#: Of a larger codebook about so many beams are read, which leaves room for the noise within 128.
MOST_BEAMS = 100
#: The amplitudes may differ from the codebook's by this share. Element errors of 20° rms give about
#: 0.25, and unrelated beams 0.65 or more.
MAX_MISMATCH = 0.4
#: The reference's power is found by subtraction, and keeps this share of the whole.
MIN_SIGNAL_SHARE = 1e-3


def beams_to_read(book: Codebook, arriving: ComplexArray) -> ComplexArray:
    """Return the weights of every beam, or of an even sample and the one toward the reference."""
    spread = np.linspace(0, len(book.weights) - 1, MOST_BEAMS).round().astype(int)
    return np.asarray(book.weights[np.union1d(spread, book.nearest(arriving))])


def expected_powers(readings: Readings, layout: Layout, responses: ComplexArray) -> RealArray:
    """Return the (readings, chains) powers that elements with those responses would give."""
    return power(readings.factors * responses @ layout.members)


def scaled(
    readings: Readings, layout: Layout, arriving: ComplexArray, floors: RealArray
) -> ComplexArray:
    """Return an ideal array's responses, at the level that each chain received.

    floors: (readings, chains), the noise power in each reading.
    """
    total = readings.powers.sum(axis=0)
    signal = np.maximum(total - floors.sum(axis=0), MIN_SIGNAL_SHARE * total)
    expected = np.maximum(expected_powers(readings, layout, arriving).sum(axis=0), TINY)
    return np.asarray(arriving * (layout.members @ np.sqrt(signal / expected)))


def contradictions(
    readings: Readings,
    layout: Layout,
    book: Codebook,
    responses: ComplexArray,
    floors: RealArray,
    placement: Placement,
) -> list[str]:
    """Return a warning if the beams' powers are not those that the `scaled` responses give."""
    expected = expected_powers(readings, layout, responses)
    for chain in np.flatnonzero(expected.any(axis=0)):
        wanted, floor, got = expected[:, chain], floors[:, chain], readings.powers[:, chain]
        left = power(np.sqrt(got) - np.sqrt(wanted + floor)).sum()
        if left > MAX_MISMATCH**2 * wanted.sum():
            loudest, due = (
                book.index_of(readings.factors[one.argmax()].conj()) for one in (got, wanted)
            )
            which = f" It is strongest in beam {loudest}, and should be in beam {due}."
            return [
                f"The powers of the beams contradict the codebook, for a reference {placement}."
                f"{which if loudest != due else ''} Check the reference's angle, and the "
                "codebook's indices, order of elements and sign of phases. Switch any interferer "
                "off, and raise hybrid.settle_s."
            ]
    return []
