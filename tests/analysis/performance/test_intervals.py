"""The 95% intervals must cover, and must not be wider than that needs."""

import numpy as np
import pytest
from scipy import stats

from analysis.performance.intervals import Mean, StandardError
from analysis.throughput import ThroughputTally
from tests import held_scenes
from tests.held_scenes import draw, pool, study


def mean_of(values):
    mean = Mean()
    for value in values:
        mean.add_total(value, 1)
    return mean


def test_independent_frames_get_students_interval(rng):
    values = 10 + rng.normal(size=30)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_of(values).interval() == pytest.approx(tuple(expected))


def test_each_pick_widens_only_the_end_that_would_call_it_the_winner():
    low, high = StandardError(1.0, 20).around(0.0, best_of=(5, 1))
    assert (low, high) == pytest.approx((stats.t.ppf(0.005, 20), stats.t.ppf(0.975, 20)))


@pytest.mark.parametrize("rival", ["twin", "tied"])
@pytest.mark.slow
def test_a_tie_is_called_for_one_side_in_one_run_of_twenty(rng, rival):
    """With 800 runs, a true rate of 5% lies within these bounds 99 times in 100."""
    rates, called = pool().rates, []
    for _ in range(800):
        one, other = ThroughputTally(), ThroughputTally()
        for place in draw(rng, 24, 1):
            one.add_frame(*rates["fml"][place])
            other.add_frame(*rates[rival][place])
        low, high = one.lead_over(other)
        called.append(low > 0 or high < 0)
    assert 0.025 <= np.mean(called) <= 0.07


@pytest.mark.parametrize(("frames", "hold"), [(20, 1), (60, 5)])
@pytest.mark.slow
def test_intervals_cover_when_a_scene_is_held(frames, hold):
    enough, covered, called = study(frames, hold, 250)
    assert enough > 0.9
    # 250 runs scatter by 1.4%. The benchmark `intervals` holds them to 98% with more.
    assert 0.9 <= covered.min() <= covered.max() <= 0.985, (held_scenes.FIGURES, covered)
    assert called.max() <= 0.07
