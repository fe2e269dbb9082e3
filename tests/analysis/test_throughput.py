"""The throughput must match a closed form, with a back-off that is tuned fairly."""

import numpy as np
import pytest

from analysis.throughput import LinkAdaptation, ThroughputTally, rate


def tally_of(predicted, achieved):
    tally = ThroughputTally()
    for pair in zip(predicted, achieved, strict=True):
        tally.add_frame(*np.reshape(pair, (2, -1)))
    return tally


def test_throughput_and_its_interval_against_a_closed_form(rng):
    # Achieved rates uniform on [0, 4] and 4 predicted: back-off 1/2 delivers 2 half the time.
    tallies = [tally_of(np.full(300, 4.0), rng.uniform(0, 4, 300)) for _ in range(60)]
    results = [tally.result() for tally in tallies]
    assert np.mean([r.mean for r in results]) == pytest.approx(1, abs=0.04)
    assert np.mean([r.outage for r in results]) == pytest.approx(0.5, abs=0.03)
    assert np.mean([one.interval()[0] < 1 < one.interval()[1] for one in tallies]) >= 0.9


def test_the_back_off_is_tuned_on_other_frames():
    # Tuned on itself each frame would deliver; tuned on the other, the weak one is lost.
    result = tally_of([4.0, 4.0], [1.001, 3.001]).result()
    assert (result.mean, result.outage) == pytest.approx((0.5, 0.5))


def test_a_prediction_that_is_ten_thousand_times_too_high_still_delivers():
    assert tally_of([2.0] * 4, [2e-4] * 4).result().mean == pytest.approx(2e-4, rel=0.05)


@pytest.mark.parametrize("bias", [0.02, 0.4, 3, 5000])
def test_a_biased_prediction_costs_no_throughput_offline_or_online(rng, bias):
    achieved = rng.uniform(3, 5, (300, 2))
    predicted = achieved * rng.uniform(0.9, 1.1, achieved.shape)
    fair, biased = (tally_of(predicted / factor, achieved).result() for factor in (1, bias))
    # Below 1 the back-offs are 0.005 apart, which is coarse at 0.02.
    assert biased.mean == pytest.approx(fair.mean, rel=0.02 if bias > 0.1 else 0.2)
    assert biased.backoff == pytest.approx(bias * fair.backoff, rel=0.2)
    loops = LinkAdaptation(0.2), LinkAdaptation(0.2)
    for loop, factor in zip(loops, (1, bias), strict=True):
        for pair in zip(predicted / factor, achieved, strict=True):
            loop.send_frame(*pair)
    assert loops[1].result().mean == pytest.approx(loops[0].result().mean, rel=0.01)


@pytest.mark.parametrize("achieved", [np.nan, np.inf, -1.0])
def test_an_sinr_that_has_overflowed_delivers_nothing(achieved):
    predicted, achieved = rate(np.full(4, 1e300)), rate(np.full(4, achieved))
    loop = LinkAdaptation(0.1)
    loop.send_frame(predicted, achieved)
    assert tally_of(predicted, achieved).result().mean == loop.result().mean == 0
