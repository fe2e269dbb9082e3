"""95% intervals for means over frames that may share a scene."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from analysis.numerics import RealArray, power
from analysis.performance.batches import Batches
from analysis.performance.correlation import correlation_length

TAIL = 0.025
#: Each cosine's half period spans at least so many scenes. Faster ones show too little variance.
SCENES_PER_COSINE = 1.5
Interval = tuple[float, float]


@dataclass(frozen=True)
class StandardError:
    """The standard error of a mean, and the degrees of freedom that it rests on."""

    value: float
    freedom: int

    def half_width(self, tail: float = TAIL) -> float:
        """Student's, with that probability beyond each end."""
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, 1 - tail) * self.value)

    def around(self, centre: float, best_of: tuple[int, int] = (1, 1)) -> Interval:
        """The 95% interval about a mean, or about the difference between two.

        best_of: from how many the first and the second were picked afterwards. A pick is flattered,
            so each widens the end that would call it the winner, by Bonferroni's rule.
        """
        below, above = (self.half_width(TAIL / picks) for picks in best_of)
        return centre - below, centre + above


@cache
def _cosines(batches: int) -> RealArray:
    """(batches - 1, batches): orthonormal cosines without the constant, the slowest first."""
    turns = np.outer(np.arange(1, batches), np.arange(batches) + 0.5) / batches
    return np.asarray(np.sqrt(2 / batches) * np.cos(np.pi * turns))


def standard_error(totals: RealArray, counts: RealArray, scenes: float) -> StandardError | None:
    """Of the mean  sum(totals) / sum(counts),  or None if there is only one batch.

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
        freedom = max(round(min(scenes / SCENES_PER_COSINE, batches / 3)), 1)
    spectrum = batches * power(deviations @ _cosines(batches).T).mean(axis=0)
    slow = spectrum[:freedom].mean()
    # What stands above the fast cosines is held with the scene. At these frequencies it has already
    # fallen, by sinc^2, from the level at zero frequency that a mean has.
    held = max(slow - spectrum[freedom:].mean(), 0.0) if freedom < batches - 1 else 0.0
    fallen = np.mean(np.sinc(np.arange(1, freedom + 1) / (2 * scenes)) ** 2)
    return StandardError(float(np.sqrt(slow + held * (1 / fallen - 1)) / counts.sum()), freedom)


class Mean:
    """The mean of a figure over all the blocks of all the frames."""

    def __init__(self) -> None:
        self.count, self._total, self._batches = 0.0, 0.0, Batches()

    def add(self, values: RealArray) -> None:
        """The figures of one frame's blocks."""
        self.add_total(float(values.sum()), len(values))

    def add_total(self, total: float, count: float) -> None:
        """One frame's part in the ratio of two sums, such as bits and seconds."""
        self.count, self._total = self.count + count, self._total + total
        self._batches.add(np.array([total, count], dtype=float))

    @property
    def value(self) -> float:
        return self._total / self.count if self.count else 0.0

    def standard_error(self, scenes: float = np.inf) -> StandardError | None:
        if not self.count:
            return None
        totals, counts = self._batches.sums.T
        return standard_error(totals, counts, scenes)

    def interval(self, scenes: float = np.inf) -> Interval:
        """Of a figure that cannot be negative. It has no width until there are two frames."""
        error = self.standard_error(scenes)
        half_width = error.half_width() if error else 0.0
        return max(self.value - half_width, 0.0), self.value + half_width

    def lead_over(
        self, rival: "Mean", best_of: tuple[int, int] = (1, 1), scenes: float = np.inf
    ) -> Interval | None:
        """The 95% interval of this mean less a rival's on the same frames.

        best_of: from how many this one and the rival were picked afterwards.
        """
        totals, counts = self._batches.sums.T
        error = standard_error(totals - rival._batches.sums[:, 0], counts, scenes)
        return error.around(self.value - rival.value, best_of) if error else None

    def share_interval(self, scenes: float = np.inf) -> Interval:
        """Of a share of the frames: Wilson's, which is also right when the share is 0 or 1.

        Where frames share a scene, their number is replaced by that of independent frames which
        would give the same standard error. That is at least the number of scenes.
        """
        share, frames, error = self.value, float(self._batches.frames), self.standard_error(scenes)
        score = 1.96
        if error is not None and error.freedom < len(self._batches.sums) - 1:
            fewest = scenes if scenes < np.inf else error.freedom * SCENES_PER_COSINE
            alike = share * (1 - share) / error.value**2 if error.value > 1e-9 else fewest
            frames = float(np.clip(alike, fewest, frames))
            score = StandardError(
                1.0, max(round(error.freedom * SCENES_PER_COSINE) - 1, 1)
            ).half_width()
        pull = score**2 / frames
        half_width = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
        low, high = ((share + pull / 2 + sign * half_width) / (1 + pull) for sign in (-1, 1))
        return max(min(float(low), share), 0.0), min(max(float(high), share), 1.0)
