import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.array.geometry import UniformLine, wrap
from analysis.arrivals.histogram import AngleHistogram
from analysis.combiner import measured_sinr
from analysis.dsp.noise import noise_floor
from analysis.numerics import complex_normal, power
from analysis.simulation.scene import SceneModel
from analysis.throughput import LinkAdaptation, ThroughputTally


def tally_of(predicted, achieved):
    tally = ThroughputTally()
    for pair in zip(predicted, achieved, strict=True):
        tally.add_frame(*np.reshape(pair, (2, -1)))
    return tally


def test_a_wave_from_a_positive_angle_reaches_element_zero_first():
    np.testing.assert_allclose(UniformLine(3).steering([30])[:, 0], [1, -1j, -1], atol=1e-12)


@given(st.floats(-1e3, 1e3))
def test_phase_shifts_wrap_into_the_half_open_range(value):
    for shift in (value, np.nextafter(-0.5, -1)):
        assert -0.5 <= wrap(shift) < 0.5
        assert np.exp(2j * np.pi * (wrap(shift) - shift)) == pytest.approx(1)


@pytest.mark.parametrize("antennas", [1, 8])
def test_scenes_have_the_set_rot_and_snr_in_the_mean(rng, antennas):
    model = SceneModel(UniformLine(8), 10, interferer_antennas=antennas, user_snr_db=3)
    scenes = [model.draw(rng) for _ in range(3000)]
    assert np.mean([power(s.signatures).sum() / 8 for s in scenes]) == pytest.approx(10, rel=0.05)
    assert np.mean([power(s.user_channel) for s in scenes]) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("true_sinr", [0.2, 100])
def test_the_measured_sinr_is_unbiased(rng, true_sinr):
    symbols = np.exp(2j * np.pi * rng.random(40))
    received = np.sqrt(true_sinr) * symbols + complex_normal(rng, 4000, 1, 40)
    measured = [measured_sinr(np.array([2j]), one, symbols) for one in received]
    assert np.mean(measured) == pytest.approx(true_sinr, rel=0.02)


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


@pytest.mark.parametrize("count", [12, 400])
def test_the_noise_floor_is_found_under_strong_interference(rng, count):
    model = SceneModel(UniformLine(16), rot_db=30, interferers=3)
    floors = [noise_floor(3 * model.draw(rng).snapshots(count, rng)).power for _ in range(30)]
    assert np.median(floors) == pytest.approx(9, rel=0.1)


def test_the_angles_of_many_estimates_merge_strongest_first(rng):
    histogram = AngleHistogram(8)
    for _ in range(200):
        histogram.add(np.array([0.4991, 0.1234]) + rng.normal(0, 0.003, 2), np.array([1.0, 4.0]))
    np.testing.assert_allclose(wrap(histogram.peaks() - [0.1234, 0.4991]), 0, atol=6e-4)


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
