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
#: It must also be as strong as the noise in one direction, or it harms no combiner.
LEAST_EXCESS = 1.0
#: And it must pass this share of the usual power. Subtracting the user takes up to a tenth of the
#: noise from its comb.
SHARE_ON_A_COMB, SHARE_ON_THE_DATA = 0.1, 0.25
#: Interference that a few samples leave unnulled varies widely, so the data may hold this many
#: times more of it.
UNNULLED_SPREAD = 3.0
#: So much of the user may stay in the data once it is subtracted: 17 dB down for the error of the
#: channel estimate, and 5 dB down if the symbols had to be guessed.
USER_LEFT_IF_DECODED, USER_LEFT_IF_GUESSED = 0.02, 0.3


class _Whitener:
    """A _Whitener gives x^H R^-1 x in each block, with R = Y Y^H / n + noise_power I.

    samples: Y, (blocks, elements, n). It works on the n by n matrix G = Y^H Y + n noise_power I,
    by the matrix inversion lemma.
    """

    def __init__(self, samples: ComplexArray, noise_power: float) -> None:
        self._samples, self._noise_power = samples, noise_power
        loading = samples.shape[2] * noise_power
        self._inverse = np.linalg.inv(
            adjoint(samples) @ samples + loading * np.eye(samples.shape[2])
        )
        #: (blocks, n), the power of each of the samples when it is left out of Y.
        self.usual = (1 / np.einsum("bii->bi", self._inverse).real - loading) / noise_power

    def powers(self, others: ComplexArray) -> RealArray:
        """Return the (blocks, m) whitened powers of (blocks, elements, m) other samples."""
        shared = adjoint(self._samples) @ others
        explained = inner(shared, self._inverse @ shared).real
        return np.asarray((power(others).sum(axis=1) - explained) / self._noise_power)

    def exceeded_by(self, powers: RealArray, share: float, allowed: float = 0.0) -> bool:
        """Tell whether those powers pass the usual by that share, by chance's and by `allowed`."""
        usual = self.usual.mean()
        error = self.usual.std() * np.sqrt(1 / self.usual.size + 1 / powers.size)
        least = max(LEAST_EXCESS, share * usual, SIGMAS * error)
        return bool(powers.mean() - usual > least + allowed)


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
        if whitener.exceeded_by(whitener.powers(combs[name]), SHARE_ON_A_COMB):
            telling.add(name)
    return telling


def data_meets_more(received: ReceivedSlot) -> bool:
    """Tell whether a data symbol meets interference that neither comb of the DM-RS shows."""
    shown = np.concatenate([_own_comb(received), received.samples.empty_snapshots], axis=2)
    whitener, times = _Whitener(shown, received.channel.noise_power), received.places[0]
    left = whitener.powers(received.data - received.channels * received.sent.means[:, None])
    share = USER_LEFT_IF_DECODED if received.decoded.passed else USER_LEFT_IF_GUESSED
    unnulled = max(whitener.usual.mean() - len(received.grid), 0)
    allowed = share * whitener.powers(received.channels).mean() + UNNULLED_SPREAD * unnulled
    each = (left[:, times == time] for time in np.unique(times))
    return any(whitener.exceeded_by(powers, SHARE_ON_THE_DATA, allowed) for powers in each)
