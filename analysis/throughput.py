"""Throughput with outages, in memory that does not grow with the number of estimates.

The user sends at back-off times the predicted rate. That is delivered if the achieved rate is at
least as high, and nothing is delivered otherwise.
"""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import RealArray

BACKOFFS = np.linspace(0.0, 1.0, 201)[1:]
UNTUNED_BACKOFF = 0.5
MAX_BATCHES = 64
# Frames in a row can share a scene, so the interval is taken over a few long runs of them.
INTERVAL_BATCHES = 16


def rate(sinr: float) -> float:
    """Shannon rate, in bit/s/Hz."""
    return float(np.log2(1 + sinr))


@dataclass(frozen=True)
class Throughput:
    """Means over the estimates, in bit/s/Hz. The 95% interval is None for a single frame."""

    mean: float
    interval: tuple[float, float] | None
    outage: float
    backoff: float


class ThroughputTally:
    """What every back-off would have delivered, summed over batches of consecutive frames."""

    def __init__(self) -> None:
        # For each batch: the rate delivered, the outages and the estimates, by back-off.
        self._sums = np.zeros((MAX_BATCHES, 3, len(BACKOFFS)))
        self._frames = 0
        self._frames_per_batch = 1

    def add_frame(self, predicted_rates: RealArray, achieved_rates: RealArray) -> None:
        """Add the estimates of one frame, one entry each."""
        if self._frames == MAX_BATCHES * self._frames_per_batch:
            merged = self._sums[0::2] + self._sums[1::2]
            self._sums = np.concatenate([merged, np.zeros_like(merged)])
            self._frames_per_batch *= 2
        sent = np.outer(predicted_rates, BACKOFFS)
        lost = sent > achieved_rates[:, None]
        batch = self._sums[self._frames // self._frames_per_batch]
        batch += np.stack([sent * ~lost, lost, np.ones_like(sent)]).sum(axis=1)
        self._frames += 1

    def _scored(self) -> tuple[RealArray, RealArray]:
        """Each batch's sums at the back-off that is best on all the others, and that back-off."""
        sums = self._sums[: -(-self._frames // self._frames_per_batch)]
        if len(sums) == 1:
            chosen = np.array([np.abs(BACKOFFS - UNTUNED_BACKOFF).argmin()])
        else:
            chosen = (sums[:, 0].sum(axis=0) - sums[:, 0]).argmax(axis=1)
        return sums[np.arange(len(sums)), :, chosen].T, BACKOFFS[chosen]

    def result(self) -> Throughput:
        (delivered, outages, counts), backoffs = self._scored()
        interval = _interval(delivered, counts)
        return Throughput(
            mean=float(delivered.sum() / counts.sum()),
            interval=interval and (max(interval[0], 0.0), interval[1]),
            outage=float(outages.sum() / counts.sum()),
            backoff=float(backoffs @ counts / counts.sum()),
        )

    def lead_over(self, rival: "ThroughputTally", best_of: int = 1) -> tuple[float, float] | None:
        """The 95% interval of this throughput less a rival's on the same frames.

        best_of: how many it was picked from afterwards. That widens it, by Bonferroni's rule.
        """
        delivered, _, counts = self._scored()[0]
        return _interval(delivered - rival._scored()[0][0], counts, 0.025 / best_of)


def _interval(
    totals: RealArray, counts: RealArray, tail: float = 0.025
) -> tuple[float, float] | None:
    """Student's interval for sum(totals) / sum(counts), by batch means."""
    from scipy.special import stdtrit

    runs = min(len(totals), INTERVAL_BATCHES)
    if runs < 2:
        return None
    mean = totals.sum() / counts.sum()
    deviations = np.array([run.sum() for run in np.array_split(totals - mean * counts, runs)])
    error = np.sqrt(runs / (runs - 1) * (deviations**2).sum()) / counts.sum()
    half_width = stdtrit(runs - 1, 1 - tail) * error
    return float(mean - half_width), float(mean + half_width)


class LinkAdaptation:
    """Outer-loop link adaptation: each outage lowers the back-off, and each success raises it.

    The steps balance at `target` outage. They start large, so that a short run is not all start-up.
    """

    FIRST_STEP, LAST_STEP = 1.0, 0.04

    def __init__(self, target: float) -> None:
        self._target, self.backoff = target, UNTUNED_BACKOFF
        self._delivered, self._outages, self._estimates, self._frames = 0.0, 0, 0, 0

    def send_frame(self, predicted_rates: RealArray, achieved_rates: RealArray) -> RealArray:
        """Return the rates, chosen from earlier frames alone; then learn from this one."""
        sent = self.backoff * predicted_rates
        lost = sent > achieved_rates
        self._delivered += float(sent @ ~lost)
        self._outages += int(lost.sum())
        self._estimates += len(sent)
        self._frames += 1
        step = max(self.FIRST_STEP / self._frames**0.6, self.LAST_STEP)
        moved = self.backoff * np.exp(step * (self._target - lost.mean()))
        self.backoff = float(np.clip(moved, BACKOFFS[0], 1.0))
        return sent

    def result(self) -> Throughput:
        count = self._estimates
        return Throughput(self._delivered / count, None, self._outages / count, self.backoff)
