"""This module adds up throughput with outages, in memory that does not grow with the frames.

The user sends at back-off times the predicted rate. That is delivered if the achieved rate is at
least as high, and nothing is delivered otherwise. This is rho in the paper's section "Performance
Metrics". The paper caps the back-off at 1. Here it may be higher, so that an estimator is not
punished for a pessimistic prediction that any link would fix. Rates are in bit/s/Hz.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from analysis.numerics import IntArray, RealArray
from analysis.performance.batches import Batches
from analysis.performance.intervals import Interval, standard_error

#: The back-offs that are tried: steps of 5% from a millionth up to 0.005, of 0.005 up to 1, of 1%
#: up to 10, and of 2% up to a million.
BACKOFFS = np.concatenate(
    [
        np.geomspace(1e-6, 0.005, 176)[:-1],
        np.linspace(0, 1, 201)[1:],
        np.geomspace(1, 10, 232)[1:],
        np.geomspace(10, 1e6, 582)[1:],
    ]
)
#: This cautious back-off is used while there is no other frame to tune one on.
UNTUNED_BACKOFF = 0.5
UNTUNED_INDEX = np.abs(BACKOFFS - UNTUNED_BACKOFF).argmin()
#: The bootstrap draws so many resamples. Each batch is missing from about a third of them.
RESAMPLES = 200
#: A back-off flatters the frames that it was tuned on, and does too badly on others. This mix of
#: the two is nearly unbiased; the benchmark `intervals` checks it.
IN_SAMPLE_SHARE = 2 / 3


def rate(sinr: Any) -> Any:
    """Return the Shannon rate log2(1 + SINR) in bit/s/Hz, of one power ratio or an array.

    An SINR that has overflowed, or is negative, promises nothing and carries nothing. As a NaN it
    would fail every test for an outage, and so let any rate through.
    """
    return np.log2(1 + np.where(np.isfinite(sinr), np.maximum(sinr, 0.0), 0.0))


def _headroom(predicted_rates: RealArray, achieved_rates: RealArray) -> RealArray:
    """Return, for each estimate, the highest back-off that causes no outage."""
    unlimited = np.full(len(predicted_rates), BACKOFFS[-1])
    limited = predicted_rates * BACKOFFS[-1] > achieved_rates
    return np.asarray(np.divide(achieved_rates, predicted_rates, out=unlimited, where=limited))


def _survived(predicted_rates: RealArray, achieved_rates: RealArray) -> IntArray:
    """Return, for each estimate, how many of the `BACKOFFS` cause no outage."""
    return BACKOFFS.searchsorted(_headroom(predicted_rates, achieved_rates), side="right")


def _delivered(predicted_by_survival: RealArray) -> RealArray:
    """Return the total that is delivered at each of the `BACKOFFS`, along the last axis.

    predicted_by_survival: the predicted rates, summed by how many back-offs they survive.
    """
    return np.asarray(predicted_by_survival[..., :0:-1].cumsum(axis=-1)[..., ::-1] * BACKOFFS)


@dataclass(frozen=True)
class Throughput:
    """A Throughput is what a link delivered, as means over the estimates.

    mean: in bit/s/Hz.
    outage: the share of the estimates that delivered nothing.
    backoff: the rate that was sent, over the predicted one.
    """

    mean: float
    outage: float
    backoff: float


class BestThroughput:
    """A BestThroughput follows what the best back-off would have delivered so far."""

    def __init__(self) -> None:
        self._predicted = np.zeros(len(BACKOFFS) + 1)

    def add_frame(self, predicted_rates: RealArray, achieved_rates: RealArray) -> None:
        """Add the estimates of one frame, one entry each."""
        np.add.at(self._predicted, _survived(predicted_rates, achieved_rates), predicted_rates)

    def total(self) -> float:
        """Return the sum over the estimates of the rates delivered at the best back-off."""
        return float(_delivered(self._predicted).max())


@lru_cache(maxsize=8)
def _resamples(batches: int, runs: int) -> RealArray:
    """Return how often each batch is drawn, (resamples, batches), when whole runs are drawn."""
    rng = np.random.default_rng(runs)
    drawn = np.eye(runs)[rng.integers(runs, size=(RESAMPLES, runs))].sum(axis=1)
    return np.asarray(drawn[:, np.arange(batches) * runs // batches])


class ThroughputTally:
    """A ThroughputTally sums what every back-off would have delivered, by batches of frames.

    Wherever a method takes `scenes`, that is as for `standard_error`.
    """

    def __init__(self) -> None:
        # The predicted rates and the estimates, each by how many back-offs they survive.
        self._batches = Batches()
        self._result: Throughput | None = None
        self._bracketed: dict[int, RealArray] = {}

    def add_frame(self, predicted_rates: RealArray, achieved_rates: RealArray) -> None:
        """Add the estimates of one frame, one entry each."""
        survived, size = _survived(predicted_rates, achieved_rates), len(BACKOFFS) + 1
        by_survival = [np.bincount(survived, weights, size) for weights in (predicted_rates, None)]
        self._batches.add(np.array(by_survival))
        self._result, self._bracketed = None, {}

    def result(self) -> Throughput:
        """Return the throughput, with each batch at the back-off that is best on the others."""
        if self._result is None:
            rates, counts = self._batches.sums.swapaxes(0, 1)
            others = _delivered(rates.sum(axis=0) - rates)
            best = others.argmax(axis=1) if len(rates) > 1 else np.array([UNTUNED_INDEX])
            lost, total = np.arange(rates.shape[1]) <= best[:, None], counts.sum()
            self._result = Throughput(
                mean=float((rates * ~lost).sum(axis=1) @ BACKOFFS[best] / total),
                outage=float(counts[lost].sum() / total),
                backoff=float(BACKOFFS[best] @ counts.sum(axis=1) / total),
            )
        return self._result

    def batch_totals(self, scenes: float) -> RealArray:
        """Return each batch's delivery in sample, that out of sample, and its count of estimates.

        The shape is (3, batches).

        In sample, the back-off is the best one on all the batches. Out of sample, it is the best on
        a bootstrap resample of the scenes, in the mean over the resamples that lack this batch.
        """
        rates, counts = self._batches.sums.swapaxes(0, 1)
        runs = int(np.clip(scenes, min(len(rates), 2), len(rates)))
        if runs not in self._bracketed:
            delivered, drawn = _delivered(rates), _resamples(len(rates), runs)
            each, left_out = delivered[:, (drawn @ delivered).argmax(axis=1)].T, drawn == 0
            out_of_sample = (each * left_out).sum(axis=0) / left_out.sum(axis=0).clip(1)
            in_sample = delivered[:, delivered.sum(axis=0).argmax()]
            self._bracketed[runs] = np.array([in_sample, out_of_sample, counts.sum(axis=1)])
        return self._bracketed[runs]

    def interval(self, scenes: float = np.inf) -> Interval | None:
        """Return the 95% interval of what the best back-off delivers in the long run.

        It is None for a single frame.
        """
        totals = self.batch_totals(scenes)
        found = _interval(totals[:2], totals[2], self.result().mean, scenes, (1, 1))
        return found and (max(found[0], 0.0), found[1])

    def lead_over(
        self, rival: "ThroughputTally", best_of: tuple[int, int] = (1, 1), scenes: float = np.inf
    ) -> Interval | None:
        """Return the 95% interval of this throughput less a rival's on the same frames.

        best_of: from how many this one and the rival were picked afterwards.
        """
        own, lead = self.batch_totals(scenes), self.result().mean - rival.result().mean
        return _interval((own - rival.batch_totals(scenes))[:2], own[2], lead, scenes, best_of)


def _interval(
    totals: RealArray, counts: RealArray, stated: float, scenes: float, best_of: tuple[int, int]
) -> Interval | None:
    """Return the 95% interval from (2, batches) totals, in sample and out of sample.

    It is widened, if need be, to hold the `stated` figure.
    """
    error = standard_error(totals, counts, scenes)
    if error is None:
        return None
    centre = float(totals.sum(axis=1) @ [IN_SAMPLE_SHARE, 1 - IN_SAMPLE_SHARE] / counts.sum())
    low, high = error.around(centre, best_of)
    return min(low, stated), max(high, stated)


class LinkAdaptation:
    """A LinkAdaptation is an outer loop: outages lower the back-off, and successes raise it.

    The steps balance at `target` outage. They would take long to fix a prediction that is far off,
    so in the first frames the back-off is the one that would have met the target so far.
    """

    #: The step of the log back-off shrinks from the first size to the last, at which it still
    #: follows a scene that changes.
    FIRST_STEP, LAST_STEP = 1.0, 0.04
    #: From any lower, the loop would take too long to come back after a long outage.
    LEAST_BACKOFF = 0.005
    #: The step falls with this power of the frames. Above 1/2, the steps' noise averages out.
    STEP_DECAY = 0.6
    #: For so many frames the back-off is a quantile of all the estimates so far.
    OPENING_FRAMES = 20

    def __init__(self, target: float) -> None:
        self._target, self.backoff = target, UNTUNED_BACKOFF
        self._delivered, self._outages, self._estimates, self._frames = 0.0, 0, 0, 0
        self._opening_headrooms: list[float] = []

    def send_frame(self, predicted_rates: RealArray, achieved_rates: RealArray) -> RealArray:
        """Return the rates, chosen from earlier frames alone; then learn from this one."""
        sent = self.backoff * predicted_rates
        lost = sent > achieved_rates
        self._delivered += float(sent @ ~lost)
        self._outages += int(lost.sum())
        self._estimates += len(sent)
        self._frames += 1
        if self._frames <= self.OPENING_FRAMES:
            self._opening_headrooms += _headroom(predicted_rates, achieved_rates).tolist()
            # Weibull's rule: the next estimate falls below this with the target's probability.
            moved = float(np.quantile(self._opening_headrooms, self._target, method="weibull"))
        else:
            step = max(self.FIRST_STEP / self._frames**self.STEP_DECAY, self.LAST_STEP)
            moved = self.backoff * np.exp(step * (self._target - lost.mean()))
        self.backoff = float(np.clip(moved, self.LEAST_BACKOFF, BACKOFFS[-1]))
        return sent

    def result(self) -> Throughput:
        """Return what was delivered so far, with the latest back-off."""
        count = self._estimates
        return Throughput(self._delivered / count, self._outages / count, self.backoff)
