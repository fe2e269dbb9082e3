"""This module compares the interference on the two combs of the DM-RS symbols, and on the data.

The method is our own. Samples are whitened with the covariance of other samples of the same block.
The power that is left beyond the usual is interference which those others do not show, and which no
combiner made from them would null.
"""

import numpy as np

from analysis.numerics import ComplexArray, RealArray, adjoint, inner, power
from testbed.waveforms.nr.received_slot import ReceivedSlot

#: An excess must stand this many standard errors over chance.
SIGMAS = 4.0
#: On a comb it must also be as strong as the noise in one direction, or it harms no combiner.
LEAST_ON_A_COMB = 1.0
#: On a data symbol it must be twice that, and this share of all that is usually left.
LEAST_ON_THE_DATA, LEAST_SHARE = 2.0, 0.25
#: So much of the user may stay in the data once it is subtracted: 17 dB down for the error of the
#: channel estimate, and 5 dB down if the symbols had to be guessed.
USER_LEFT_IF_DECODED, USER_LEFT_IF_GUESSED = 0.02, 0.3


class _Whitener:
    """A _Whitener gives x^H R^-1 x in each block, with R = S S^H / n + noise_power I.

    samples: S, (blocks, elements, n). It works on the n by n matrix G = S^H S + n noise_power I,
    by the matrix inversion lemma.
    """

    def __init__(self, samples: ComplexArray, noise_power: float) -> None:
        self._samples, self._noise_power = samples, noise_power
        loading = samples.shape[2] * noise_power
        self._inverse = np.linalg.inv(
            adjoint(samples) @ samples + loading * np.eye(samples.shape[2])
        )
        #: (blocks, n), the power of each of the samples when it is left out of S.
        self.usual = (1 / np.einsum("bii->bi", self._inverse).real - loading) / noise_power

    def powers(self, others: ComplexArray) -> RealArray:
        """Return the (blocks, m) whitened powers of (blocks, elements, m) other samples."""
        shared = adjoint(self._samples) @ others
        explained = inner(shared, self._inverse @ shared).real
        return np.asarray((power(others).sum(axis=1) - explained) / self._noise_power)

    def exceeded_by(self, powers: RealArray, least: float) -> bool:
        """Tell whether those powers are above the usual by `least`, and by more than chance."""
        error = self.usual.std() * np.sqrt(1 / self.usual.size + 1 / powers.size)
        return bool(powers.mean() - self.usual.mean() > max(least, SIGMAS * error))


def _own_comb(received: ReceivedSlot) -> ComplexArray:
    """Return the user's comb without the slowest patterns, where a strong user would leak."""
    samples = received.samples
    return samples.cancelled(samples.without(received.channel.response), 2)


def telling_combs(received: ReceivedSlot) -> set[str]:
    """Return those of "dmrs" and "empty" that show interference which the other comb does not."""
    if not received.samples.empty.size:
        return set()
    combs = {"dmrs": _own_comb(received), "empty": received.samples.empty_snapshots}
    telling = set()
    for name, other in (("dmrs", "empty"), ("empty", "dmrs")):
        whitener = _Whitener(combs[other], received.channel.noise_power)
        if whitener.exceeded_by(whitener.powers(combs[name]), LEAST_ON_A_COMB):
            telling.add(name)
    return telling


def data_meets_more(received: ReceivedSlot) -> bool:
    """Tell whether a data symbol meets interference that neither comb of the DM-RS shows."""
    shown = np.concatenate([_own_comb(received), received.samples.empty_snapshots], axis=2)
    whitener, times = _Whitener(shown, received.channel.noise_power), received.places[0]
    left = whitener.powers(received.data - received.channels * received.sent.means[:, None])
    share = USER_LEFT_IF_DECODED if received.decoded.passed else USER_LEFT_IF_GUESSED
    user = whitener.powers(received.channels).mean()
    least = share * user + max(LEAST_ON_THE_DATA, LEAST_SHARE * whitener.usual.mean())
    return any(whitener.exceeded_by(left[:, times == time], least) for time in np.unique(times))
