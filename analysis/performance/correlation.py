"""This module finds for how many frames a series stays correlated with itself."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import RealArray, power
from analysis.performance.batches import Batches

#: Neighbouring frames must be more alike than distant ones by so many standard errors. Independent
#: frames then pass for correlated in under one run in a hundred.
SIGNIFICANCE = 3.5
#: Two distant frames count as alike if they are within this share of the usual distance.
ALIKE_SHARE = 0.1


@dataclass(frozen=True)
class Correlation:
    """A Correlation holds what `correlation_length` finds.

    frames: how many in a row count as one independent draw.
    variance: that of one frame.
    differing: the share of pairs of distant frames that are not alike.
    """

    frames: float = 1.0
    variance: float = 0.0
    differing: float = 1.0


def _half_square_distances(means: RealArray) -> tuple[RealArray, float]:
    """Return |x_i - x_j|^2 / 2 for all pairs of rows, and in how many dimensions they vary."""
    centred = means - means.mean(axis=0)
    gram = centred @ centred.T
    lengths, others = gram.diagonal(), gram[np.triu_indices(len(gram), 1)]
    dimensions = lengths.mean() ** 2 / max(power(others).mean(), np.finfo(float).tiny)
    return (lengths[:, None] + lengths) / 2 - gram, max(float(dimensions), 1.0)


def _range_of(distances: RealArray, scatter: float) -> int:
    """Return the first lag at which the variogram has stopped rising, up to half the series.

    scatter: the variogram's standard error, as a share of it.
    """
    sums = np.array([distances.trace(lag) for lag in range(1, len(distances))])
    pairs = np.arange(len(sums), 0, -1)
    from_here_on = (sums[::-1].cumsum() / pairs[::-1].cumsum())[::-1]
    level = np.flatnonzero(sums / pairs >= (1 - scatter) * from_here_on)
    return int(min([*level + 1, len(distances) // 2]))


def correlation_length(
    means: RealArray,
    frames_per_batch: int = 1,
    within: float = 0.0,
    step: float | None = None,
    least_variance: float = 0.0,
) -> Correlation:
    """Return for how long a series of vectors stays correlated, by a rule of our own.

    With c(k) the covariance of frames k apart, the length is 2 sum(c(k), k >= 1) / c(1). That is H
    for a value that is held for H frames, however much noise each frame adds to it. c(k) is the
    variogram's plateau less its value at k. The length is 1 unless c(1) is clearly above zero.

    means: (batches, values), each the mean of `frames_per_batch` frames.
    within: the variance of the frames about their batch's mean, summed over the values.
    step: half the mean square difference between neighbouring frames. Default: that of batches.
    least_variance: a correlated part that is smaller than this is ignored.
    """
    if len(means) < 2:
        return Correlation()
    distances, dimensions = _half_square_distances(means)
    lags = _range_of(distances, 1 / np.sqrt(len(means) * dimensions))
    distant = distances[np.triu_indices(len(means), lags)]
    variogram = np.array([distances.diagonal(lag).mean() for lag in range(1, max(lags, 2))])
    plateau, frames = float(distant.mean()), len(means) * frames_per_batch
    variance = plateau + within
    shared = variance - (variogram[0] if step is None else step)
    if shared <= max(SIGNIFICANCE * variance / np.sqrt(frames * dimensions), least_variance):
        return Correlation(1.0, variance)
    long_run = frames_per_batch * (plateau + 2 * (plateau - variogram[: lags - 1]).sum())
    length = float(np.clip((long_run - variance) / shared, 1.0, frames))
    floor = float(np.median(distances.diagonal(1))) if lags > 2 else 0.0
    differing = np.mean(distant - floor >= ALIKE_SHARE * (plateau - floor))
    return Correlation(length, variance, float(differing))


class VectorSeries:
    """A VectorSeries keeps as much of each frame's vector as `correlation_length` needs."""

    def __init__(self) -> None:
        self._vectors, self._squares = Batches(), Batches()
        self._last: RealArray | None = None
        self._steps = 0.0

    def add(self, vector: RealArray) -> None:
        """Add the next frame's vector."""
        self._vectors.add(vector)
        self._squares.add(np.array(vector @ vector))
        if self._last is not None:
            self._steps += float(power(vector - self._last).sum()) / 2
        self._last = vector

    def correlation_length(self, least_variance: float) -> Correlation:
        """Return the series' correlation, ignoring a correlated part below `least_variance`."""
        frames, size = self._vectors.frames, self._vectors.frames_per_batch
        if frames < 2:
            return Correlation()
        means, squares = (
            one.sums[: frames // size] / size for one in (self._vectors, self._squares)
        )
        within = float(squares.mean() - power(means).sum(axis=1).mean())
        return correlation_length(means, size, within, self._steps / (frames - 1), least_variance)
