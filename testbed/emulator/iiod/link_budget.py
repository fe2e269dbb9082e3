"""This module relates a served board's transmit gain to the SNR at its inputs.

The powers and noise figures are round, plausible values, and not measurements.
"""

from dataclasses import dataclass
from math import log10

from testbed.waveforms.reference import TRANSMIT_LEVEL

#: The noise density kT at 290 K.
THERMAL_NOISE_DBM_PER_HZ = -174.0
#: The scene's SNRs hold as they are configured when the budget gives this, the reference's default.
NOMINAL_SNR_DB = 25.0


@dataclass(frozen=True)
class LinkBudget:
    """A LinkBudget holds the powers and losses from a board's transmit port to its inputs.

    full_scale_dbm: the power of a full-scale tone at a transmit gain of 0 dB.
    noise_figure_db: at a receive gain of `quiet_gain_db` or more. Below, it rises dB for dB.
    loss_db: from a transmit port to each input, such as a 30 dB pad and a splitter.
    """

    full_scale_dbm: float
    noise_figure_db: float
    quiet_gain_db: float
    loss_db: float = 40.0

    def nominal_gain_db(self, sample_rate_hz: float, receive_gain_db: float) -> int:
        """Return the transmit gain, in whole dB, at which the scene's SNRs hold.

        By the textbook budget it is NOMINAL_SNR_DB + (kT + 10 log10(rate) + noise figure) - (sent
        power at 0 dB - loss), with the powers in dBm.
        """
        figure_db = self.noise_figure_db + max(self.quiet_gain_db - receive_gain_db, 0)
        noise_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * log10(sample_rate_hz) + figure_db
        signal_dbm = self.full_scale_dbm + 20 * log10(TRANSMIT_LEVEL) - self.loss_db
        return round(NOMINAL_SNR_DB + noise_dbm - signal_dbm)


AD9361 = LinkBudget(full_scale_dbm=7, noise_figure_db=3, quiet_gain_db=50)
ADRV9009 = LinkBudget(full_scale_dbm=7, noise_figure_db=13, quiet_gain_db=30)
MXFE = LinkBudget(full_scale_dbm=6, noise_figure_db=15, quiet_gain_db=0)
#: A metre of air, less 7 dB for the antennas.
PHASER = LinkBudget(full_scale_dbm=7, noise_figure_db=10, quiet_gain_db=30, loss_db=46)
