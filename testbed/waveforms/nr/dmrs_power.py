"""This module measures the data's power against the DM-RS's, which some senders set wrongly."""

from collections.abc import Sequence

import numpy as np

from analysis.numerics import ComplexArray, RealArray, decibels, power

#: A symbol counts if its power is within this factor of the median symbol's. The others are empty,
#: or meet a burst of interference.
ALIKE_RATIO = 1.5
#: A smaller change of the power (0.8 dB) is within what fading does between the DM-RS symbols.
LEAST_CHANGE = 0.2
#: The change must also pass this many standard deviations of the measurement.
CHANGE_SIGMAS = 4
#: 2 - E|x|^4 is at least 0.6 for QAM of unit power, and 0 for Gaussian noise. Where interference
#: has added the power, it is under this.
LEAST_FLATNESS = 0.5
#: Senders are known to be 6 dB off. More power than this (6.8 dB) is another sender's QAM.
MOST_POWER = 4.8
#: Errors of the channel estimate stay under this, so only a larger difference is reported.
REPORTED_DB = 2.0


def data_power(symbols: ComplexArray, sinrs: RealArray) -> float:
    """Return the data's power over what the DM-RS promises, or 1 if it does not clearly differ.

    It is the combined symbols' mean power less their noise, so it needs no modulation.

    symbols, sinrs: (14, subcarriers), with unit gain by the DM-RS. An SINR of 0 marks no data.
    """
    weights, powers = (sinrs / (1 + sinrs)) ** 2, power(symbols)
    used = weights.sum(axis=1) > 0
    if not used.any():
        return 1.0
    levels = np.average(powers[used], axis=1, weights=weights[used])
    usual = np.sort(levels)[len(levels) // 2]
    used[used] = (levels <= ALIKE_RATIO * usual) & (usual <= ALIKE_RATIO * levels)
    chosen = used[:, None] & (weights > 0)
    shares, powers, noises = (
        weights[chosen] / weights[chosen].sum(),
        powers[chosen],
        1 / sinrs[chosen],
    )
    signals = powers - noises
    found = float(shares @ signals)
    deviation = np.sqrt(shares**2 @ (signals - found) ** 2)
    # The noise is known only from the DM-RS symbols, so it may be wrong by as much as itself.
    doubt = max(LEAST_CHANGE, CHANGE_SIGMAS * deviation, shares @ noises)
    fourth = shares @ (powers**2 - 4 * found * noises - 2 * noises**2)
    is_qam = doubt / 2 < found < MOST_POWER and fourth < (2 - LEAST_FLATNESS) * found**2
    return found if is_qam and abs(found - 1) > doubt else 1.0


def dmrs_power_note(data_powers: Sequence[float]) -> str | None:
    """Return a warning if most of these slots' `data_power` shows a DM-RS at another level."""
    changed = [one for one in data_powers if abs(decibels(one)) > REPORTED_DB]
    if 2 * len(changed) <= len(data_powers):
        return None
    level_db = -decibels(np.median(changed))
    return (
        f"Against its data, the user's DM-RS is {abs(level_db):.1f} dB "
        f"{'stronger' if level_db > 0 else 'weaker'} than TS 38.214 asks. The receiver measures "
        "this in each slot, and allows for it."
    )
