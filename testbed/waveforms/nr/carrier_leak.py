"""This module tells whether a leaking oscillator spoils the subcarrier at DC, and erases it.

A clean subcarrier is kept, since a narrow allocation at a high code rate cannot spare it.
"""

import numpy as np
from scipy import special

from analysis.numerics import ComplexArray, power
from testbed.waveforms.nr.channel import UserChannel
from testbed.waveforms.nr.dmrs_samples import PILOTS_PER_BLOCK, DmrsSamples
from testbed.waveforms.nr.layout import SlotLayout

#: The pilot at DC is compared with those within this many pilots, which meet like interference.
COMPARED_PILOTS = 18
#: Gaussian noise alone makes the pilot at DC stand out in about this share of the slots.
FALSE_ALARM = 1e-4
#: An error under this share of the pilot's power (-35 dB) harms no MCS.
HARMLESS_SHARE = 3e-4
#: The pilot at DC is interpolated from those within this many pilots.
INTERPOLATED_PILOTS = 6
#: That allows for paths within 0.6 prefixes either way, which is this many cycles a pilot in all,
#: and for noise 30 dB down.
DELAY_WIDTH, NOISE_SHARE = 1.2 * 2 * 9 / 128, 1e-3


def _around(pilot: int, reach: int, count: int) -> list[int]:
    return [n for n in range(max(pilot - reach, 0), min(pilot + reach + 1, count)) if n != pilot]


def leaks(samples: DmrsSamples, channel: UserChannel, layout: SlotLayout) -> bool:
    """Return whether the pilot at DC is further from the channel estimate than noise explains.

    The sender's leak comes through the user's channel, so it shows best after combining. The
    receiver's own DC shows in the plain power.
    """
    if layout.dc_subcarrier is None or layout.dc_subcarrier % 2 != samples.comb:
        return False
    pilot, symbols = layout.dc_subcarrier // 2, len(samples.symbols)
    others = _around(pilot, COMPARED_PILOTS, samples.pilots.shape[2])
    user = channel.response[:, samples.symbols[0], layout.dc_subcarrier]
    weights = channel.precisions[pilot // PILOTS_PER_BLOCK] @ user
    chance = special.gammainccinv(symbols, FALSE_ALARM) / special.gammainccinv(symbols, 0.5)
    errors = samples.without(channel.response)
    for rows in (weights.conj()[None], np.eye(len(user))):
        levels = power(np.tensordot(rows, errors[:, :, [pilot, *others]], 1)).sum(axis=(0, 1))
        harmless = HARMLESS_SHARE * power(rows @ samples.pilots[:, :, pilot]).sum()
        if levels[0] > max(chance * np.median(levels[1:]), harmless):
            return True
    return False


def erased(grid: ComplexArray, samples: DmrsSamples, layout: SlotLayout, slot: int) -> ComplexArray:
    """Return the grid with no data at DC, and with its pilots there taken from their neighbours."""
    assert layout.dc_subcarrier is not None
    pilot = layout.dc_subcarrier // 2
    others = _around(pilot, INTERPOLATED_PILOTS, samples.pilots.shape[2])
    apart = DELAY_WIDTH * (np.array(others) - pilot)
    among = np.sinc(apart[:, None] - apart) + NOISE_SHARE * np.eye(len(others))
    expected = samples.pilots[:, :, others] @ np.linalg.solve(among, np.sinc(apart))
    sequence, mended = layout.dmrs(slot)[:, pilot], grid.copy()
    mended[:, :, layout.dc_subcarrier] = 0
    mended[:, list(samples.symbols), layout.dc_subcarrier] = expected * sequence / np.abs(sequence)
    return mended
