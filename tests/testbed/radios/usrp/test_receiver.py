"""A USRP's bursts come at their time, and a fault costs only its own."""

import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.waveforms.reference import reference_sequence
from tests.testbed.radios.usrp.support import correlation, opened

pytestmark = pytest.mark.uhd


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("timeout", "timeout"),
        ("late", "late-command"),
        ("broken_chain", "broken-chain"),
        ("overflow", "overflow"),
        ("out_of_sequence", "packet-loss"),
        ("alignment", "alignment"),
        ("bad_packet", "bad-packet"),
        ("wrong_time", "wrong-time"),
    ],
)
def test_a_fault_costs_one_burst_and_the_grid_survives(bench, tmp_path, fault, kind):
    config, lab = bench("x310-ubx", reference__check_interval_s=0)
    lab.faults += [None, None, fault]
    summary = testbed.capture(config, tmp_path / "run.h5", frames=6)
    with Capture(tmp_path / "run.h5") as capture:
        steps = np.diff([frame.start_sample for frame in capture])
        assert [(event.frame, event.kind) for event in capture.events()] == [(2, kind)]
    assert summary.events == {kind: 1}
    assert (abs((steps + 1) % 1280 - 1) <= 1).all()
    assert len(lab.devices) == 1


def test_a_slow_link_earns_a_longer_lead(bench, tmp_path):
    config, lab = bench("b210")
    lab.latency_s = 0.03
    assert testbed.capture(config, tmp_path / "run.h5", frames=5).events == {"late-command": 2}


def test_retries_are_bounded_and_the_transmitter_goes_off(bench, tmp_path):
    config, lab = bench("x410")
    lab.faults += [None] * 4 + ["overflow"] * 100
    with pytest.raises(testbed.RunError, match=r"6 times.*3 frames so far are safe"):
        testbed.capture(config, tmp_path / "run.h5")
    assert not lab.on_air


@pytest.mark.parametrize("rate_hz", [0.96e6, 3.84e6, 15.36e6, 30.72e6])
def test_a_b210s_late_stamps_and_stale_samples_are_cut_off(bench, rate_hz):
    config, _ = bench("b210", radio__sample_rate_hz=rate_hz)
    with opened(config) as radio:
        radio.transmit(reference_sequence(), 1, config.reference.transmit_gain_db)
        first, second = (radio.receive(2048, 0, 2048) for _ in range(2))  # 48 late, and then less.
    assert first.start_sample % 2048 == second.start_sample % 2048 == 0
    assert correlation(first.samples[0], second.samples[0]) > 0.9
    assert 0.7 not in first.samples.real.round(5)


def test_a_late_command_does_not_stall_for_the_whole_timeout(bench):
    config, lab = bench("n310")
    with opened(config) as radio:
        lab.faults.append("late")
        began = lab.now
        with pytest.raises(testbed.RunError, match="too late"):
            radio.receive(1000)
        assert lab.now - began < 0.3
        lab.faults.append("hiccup")  # Nor is one short wait in vain taken for a time-out.
        assert radio.receive(1000).samples.shape == (4, 1000)
