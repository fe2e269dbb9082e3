"""This module finds a DC offset, and tells it from a tone that is close to the carrier."""

import numpy as np

from analysis.numerics import ComplexArray, IntArray, power

#: The samples are summed in parts, which are joined in pairs when there are twice this many.
PARTS = 16
#: The first parts are this long, so that even a filtered signal's are nearly independent.
FIRST_PART = 64
#: The odds that a signal with no mean passes the test, in any of its components.
FALSE_ALARM = 1e-7
#: An offset under this share of the noise, on the mean channel, moves no figure.
LEAST_SHARE = 0.1
#: Independent means differ from their neighbours by twice their variance, and a slow tone's by
#: less than this share of it.
SMOOTH = 0.5
#: A smooth change of more than this share of the power is a tone that turns by 20° or more.
TONE_SHARE = 0.01


class ConstantSearch:
    """A ConstantSearch keeps the means of a few long parts of the samples, in constant memory."""

    def __init__(self, channels: int) -> None:
        self._sums: list[ComplexArray] = []
        self._length, self._filled = FIRST_PART, 0
        self._sum = np.zeros(channels, dtype=complex)

    def add(self, samples: ComplexArray) -> None:
        """Take in the next (channels, L) samples."""
        while samples.shape[1]:
            taken = samples[:, : self._length - self._filled]
            samples, self._filled = samples[:, taken.shape[1] :], self._filled + taken.shape[1]
            self._sum = self._sum + taken.sum(axis=1)
            if self._filled == self._length:
                self._sums.append(self._sum)
                self._sum, self._filled = np.zeros_like(self._sum), 0
            if len(self._sums) == 2 * PARTS:
                self._sums = list(np.add(self._sums[::2], self._sums[1::2]))
                self._length *= 2

    def offsets(
        self, channels: IntArray, known: ComplexArray, covariance: ComplexArray
    ) -> ComplexArray:
        """Return those channels' offsets beyond the `known` ones; zeros if none stands out.

        Each principal component of the `covariance` is tested by itself, so that a strong source
        hides no offset. With K parts, K |mean|^2 / variance has the textbook F distribution, and
        passes t with odds of (1 + t / (K - 1))^(1 - K).
        """
        count, nothing = len(self._sums), np.zeros(len(channels), dtype=complex)
        if count < PARTS or not covariance.any():
            return nothing
        values, vectors = np.linalg.eigh(covariance)
        parts = (np.array(self._sums) / self._length - known)[:, channels] @ vectors.conj()
        mean, variance = parts.mean(axis=0), parts.var(axis=0, ddof=1)
        is_smooth = power(np.diff(parts, axis=0)).mean(axis=0) < SMOOTH * variance
        is_tone = is_smooth & (variance > TONE_SHARE * power(mean))
        mean[is_tone] = 0
        limit = (count - 1) * ((len(channels) / FALSE_ALARM) ** (1 / (count - 1)) - 1)
        certain = count * power(mean) > limit * variance
        # A slow tone that moves leaks into the other components, so an offset must outweigh it.
        least = LEAST_SHARE * values[0] * len(channels) + variance[is_tone].sum()
        matters = power(mean[certain]).sum() > least
        return np.asarray(vectors @ mean) if matters else nothing
