"""This module gives 95% intervals for means over frames that may share a scene."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from analysis.numerics import RealArray, power
from analysis.performance.batches import Batches
from analysis.performance.correlation import correlation_length

#: A 95% interval leaves this probability beyond each end.
TAIL = 0.025
#: Each cosine's half period spans at least so many scenes. Faster ones show too little variance.
SCENES_PER_COSINE = 1.5
#: A normal variable exceeds so many standard deviations with the probability `TAIL`.
NORMAL_SCORE = 1.96
#: If frames share scenes, a cosine's half period also spans at least so many batches.
BATCHES_PER_COSINE = 3
#: A share's standard error below this is rounding error: every frame had the same outcome.
ZERO_ERROR = 1e-9
#: An interval is its lower and its upper end.
Interval = tuple[float, float]


@dataclass(frozen=True)
class StandardError:
    """A StandardError is that of a mean, with the degrees of freedom that it rests on."""

    value: float
    freedom: int

    def half_width(self, tail: float = TAIL) -> float:
        """Return the half width of Student's interval with probability `tail` beyond each end."""
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, 1 - tail) * self.value)

    def around(self, centre: float, best_of: tuple[int, int] = (1, 1)) -> Interval:
        """Return the 95% interval about a mean, or about the difference between two.

        best_of: from how many the first and the second were picked afterwards. A pick is flattered,
            so each widens the end that would call it the winner, by Bonferroni's rule.
        """
        below, above = (self.half_width(TAIL / picks) for picks in best_of)
        return centre - below, centre + above


@cache
def _cosines(batches: int) -> RealArray:
    """Return (batches - 1, batches) orthonormal cosines without the constant, slowest first."""
    half_cycles = np.outer(np.arange(1, batches), np.arange(batches) + 0.5) / batches
    return np.asarray(np.sqrt(2 / batches) * np.cos(np.pi * half_cycles))


def standard_error(totals: RealArray, counts: RealArray, scenes: float) -> StandardError | None:
    """Return the standard error of sum(totals) / sum(counts), or None for a single batch.

    The batches' deviations are projected on the q slowest cosines. These projections are nearly
    independent, and each has the variance of the mean, so Student's t with q degrees of freedom
    applies. With independent frames all cosines count, and this is the usual standard error.

    totals: (batches,); or (series, batches), whose variances are averaged. counts: (batches,).
    scenes: how many independent scenes there were, or infinity if every frame is independent. A
        correlation that the totals themselves show lowers it.
    """
    batches = len(counts)
    if batches < 2:
        return None
    series = np.atleast_2d(totals)
    deviations = series - np.outer(series.sum(axis=1) / counts.sum(), counts)
    own_length = correlation_length(deviations.mean(axis=0)[:, None]).frames
    scenes = min(scenes, batches / own_length if own_length > 1 else np.inf)
    freedom = batches - 1
    if scenes < np.inf:  # Even a short scene straddles two batches, and so joins them.
        freedom = max(round(min(scenes / SCENES_PER_COSINE, batches / BATCHES_PER_COSINE)), 1)
    spectrum = batches * power(deviations @ _cosines(batches).T).mean(axis=0)
    slow = spectrum[:freedom].mean()
    # What stands above the fast cosines is held with the scene. At these frequencies it has already
    # fallen, by sinc^2, from the level at zero frequency that a mean has.
    held = max(slow - spectrum[freedom:].mean(), 0.0) if freedom < batches - 1 else 0.0
    fallen = np.mean(np.sinc(np.arange(1, freedom + 1) / (2 * scenes)) ** 2)
    return StandardError(float(np.sqrt(slow + held * (1 / fallen - 1)) / counts.sum()), freedom)


class Mean:
    """A Mean averages a figure over all the blocks of all the frames, and gives its interval."""

    def __init__(self) -> None:
        self.count, self._total, self._batches = 0.0, 0.0, Batches()

    def add(self, values: RealArray) -> None:
        """Add the figures of one frame's blocks."""
        self.add_total(float(values.sum()), len(values))

    def add_total(self, total: float, count: float) -> None:
        """Add one frame's part in the ratio of two sums, such as bits and seconds."""
        self.count, self._total = self.count + count, self._total + total
        self._batches.add(np.array([total, count], dtype=float))

    @property
    def value(self) -> float:
        """Return the mean, or 0 if nothing was added."""
        return self._total / self.count if self.count else 0.0

    @property
    def batch_totals(self) -> RealArray:
        """Return the figure's sum in each batch of frames, for a paired comparison."""
        return self._batches.sums[:, 0]

    def standard_error(self, scenes: float = np.inf) -> StandardError | None:
        """Return the mean's standard error over that many scenes, or None before two frames."""
        if not self.count:
            return None
        totals, counts = self._batches.sums.T
        return standard_error(totals, counts, scenes)

    def interval(self, scenes: float = np.inf) -> Interval:
        """Return the 95% interval of a figure that cannot be negative.

        It has no width until there are two frames.
        """
        error = self.standard_error(scenes)
        half_width = error.half_width() if error else 0.0
        return max(self.value - half_width, 0.0), self.value + half_width

    def lead_over(
        self, rival: "Mean", best_of: tuple[int, int] = (1, 1), scenes: float = np.inf
    ) -> Interval | None:
        """Return the 95% interval of this mean less a rival's on the same frames.

        best_of: from how many this one and the rival were picked afterwards.
        """
        totals, counts = self._batches.sums.T
        error = standard_error(totals - rival.batch_totals, counts, scenes)
        return error.around(self.value - rival.value, best_of) if error else None

    def share_interval(self, scenes: float = np.inf) -> Interval:
        """Return the 95% interval of a share of the frames, which holds at 0 and 1 too.

        It is Wilson's textbook interval, (p + k / 2 ± sqrt(k p (1 - p) + k^2 / 4)) / (1 + k), for
        the share p of n frames, and k = z^2 / n at the normal score z.

        Where frames share a scene, their number is replaced by that of independent frames which
        would give the same standard error. That is at least the number of scenes.
        """
        share, frames, error = self.value, float(self._batches.frames), self.standard_error(scenes)
        score = NORMAL_SCORE
        if error is not None and error.freedom < len(self._batches.sums) - 1:
            fewest = scenes if scenes < np.inf else error.freedom * SCENES_PER_COSINE
            alike = share * (1 - share) / error.value**2 if error.value > ZERO_ERROR else fewest
            frames = float(np.clip(alike, fewest, frames))
            freedom = max(round(error.freedom * SCENES_PER_COSINE) - 1, 1)
            score = StandardError(1.0, freedom).half_width()
        widening = score**2 / frames
        half_width = np.sqrt(widening * share * (1 - share) + widening**2 / 4)
        low, high = (
            (share + widening / 2 + sign * half_width) / (1 + widening) for sign in (-1, 1)
        )
        return max(min(float(low), share), 0.0), min(max(float(high), share), 1.0)
