"""USRPs in a rig: the first burst, a second radio, the clocks, and looping in the radio."""

import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.radios.usrp.replay import PLAY_S
from testbed.waveforms.reference import reference_sequence
from tests.testbed.radios.loop import run_loop
from tests.testbed.radios.test_uhd import bench  # noqa: F401 (a fixture)
from tests.testbed.radios.test_uhd_sources import likeness, opened

# ruff: noqa: F811
pytestmark = pytest.mark.uhd


def with_second(bench, model, first="x310-twinrx", **keys):
    address = "serial=SECOND" if model.startswith("b2") else "addr=127.0.0.2,name=SECOND"
    second = {"second_radio": {"backend": "uhd", "model": model, "uri": address}}
    sends = {"link__source": "second", "reference__source": "second", "reference__port": 0}
    config, lab = bench(first, **second | sends | {"reference__check_interval_s": 0} | keys)
    lab.second_model = model
    return config, lab


@pytest.mark.parametrize("rate_hz", [0.96e6, 3.84e6, 15.36e6, 30.72e6])
def test_a_b210s_late_stamps_and_stale_samples_are_cut_off(bench, rate_hz):
    config, _ = bench("b210", radio__sample_rate_hz=rate_hz)
    with opened(config) as radio:
        radio.transmit(reference_sequence(), 1, config.reference.transmit_gain_db)
        first, second = (radio.receive(2048, 0, 2048) for _ in range(2))  # 48 late, and then less.
    assert first.start_sample % 2048 == second.start_sample % 2048 == 0
    assert likeness(first.samples[0], second.samples[0]) > 0.9
    assert 0.7 not in first.samples.real.round(5)


@pytest.mark.parametrize("model", ["b200", "b200mini", "n321"])
def test_a_second_radio_sends_and_its_trouble_is_counted(bench, tmp_path, model):
    keys = {"radio__sample_rate_hz": 5e6, "link__transmit_gain_db": 40 * model.startswith("b")}
    config, lab = with_second(bench, model, **keys)
    assert testbed.doctor(config).ok
    assert not lab.on_air
    lab.transmit_events += ["underflow"]
    assert testbed.capture(config, tmp_path / "a.h5", frames=3).events == {"underflow": 1}
    with Capture(tmp_path / "a.h5") as capture:
        assert sum(frame.overflow for frame in capture) == 1


def test_a_second_radio_whose_link_drops_is_opened_again(bench, tmp_path):
    config, lab = with_second(bench, "x310-ubx")

    def unplug(task, done, total):
        lab.devices[1].unplugged = lab.devices[1].unplugged or done == 2

    summary = testbed.capture(config, tmp_path / "a.h5", frames=5, progress=unplug)
    assert (summary.frames, summary.events, lab.on_air) == (5, {"link-lost": 1}, False)


def test_radios_that_cannot_make_the_same_rate_are_refused_before_they_send(bench, tmp_path):
    config, lab = with_second(bench, "b200mini", radio__sample_rate_hz=3.84e6)
    assert "second radio runs at 3.84 MHz" in testbed.doctor(config).findings[-1].text
    with pytest.raises(testbed.InputError, match="both can make"):
        testbed.capture(config, tmp_path / "a.h5")
    assert "send" not in lab.calls


@pytest.mark.parametrize(
    ("name", "keys", "trouble", "words"),
    [
        ("b210", {}, {"usb_version": 2}, "USB 2"),
        ("x310-twinrx", {"reference__source": "radio"}, {}, "only receives"),
        ("x310-ubx", {"link__transmit_gain_db": 40}, {}, "0 to 31.5 dB"),
        ("n310", {"reference__port": 4, "reference__check_interval_s": 0}, {}, "port 4"),
    ],
)
def test_the_doctor_refuses_what_the_other_commands_would(
    bench, tmp_path, name, keys, trouble, words
):
    config, lab = bench(name, **keys)
    vars(lab).update(trouble)
    finding = testbed.doctor(config).findings[-1]
    assert (finding.status, words in finding.text) == ("problem", True)
    command = testbed.capture if "link__transmit_gain_db" in keys else testbed.calibrate
    with pytest.raises(testbed.InputError, match=words):
        command(config, tmp_path / "a.h5")
    assert "send" not in lab.calls


@pytest.mark.parametrize("name", ["b210", "x310-ubx", "n310", "x410"])
def test_one_motherboard_locks_to_10_mhz_without_a_pps(bench, name):
    config, lab = bench(name, radio__clock="external")
    lab.has_pps = False
    assert testbed.doctor(config).ok
    assert lab.devices[0].sources == {"clock": "external", "time": "internal"}


def test_a_b200mini_takes_its_one_input_as_the_10_mhz(bench):
    config, _ = with_second(bench, "b200mini")
    assert testbed.doctor(config.changed({"second_radio.clock": "external"})).ok


@pytest.mark.parametrize(
    ("name", "rate_hz", "clock_hz"),
    [("x310-ubx", 30.72e6, 184.32e6), ("x310-twinrx", 5e6, 200e6), ("n320", 5e6, 200e6)],
)
def test_the_master_clock_is_one_that_gives_the_rate(bench, name, rate_hz, clock_hz):
    config, _ = bench(name, radio__sample_rate_hz=rate_hz, radio__carrier_hz=900e6)
    with opened(config, sending=False) as radio:
        state = radio.state()
    assert (state.sample_rate_hz, state.details["master_clock_hz"]) == (rate_hz, clock_hz)


def test_the_replay_block_is_renewed_on_its_grid_and_stops_by_itself(bench):
    config, lab = bench("x310-ubx")
    with opened(config) as radio:
        assert radio.state().details["loops_in_the_radio"]
        radio.transmit(reference_sequence()[:2040], 1)
        replay = lab.devices[0].replay
        for _ in range(3):
            lab.sleep(99)
            assert (radio.receive(100).events, lab.on_air) == ((), True)
        assert len(replay.starts) == 4
        assert not (np.diff(replay.starts) % 2040).any()
        replay.run_out(lab.now + PLAY_S + 1)  # As if the program had been killed.
        assert not lab.on_air
        lab.sleep(PLAY_S + 1)
        assert radio.receive(100).events == ("underflow",)
    assert not lab.on_air


@pytest.mark.parametrize("has_replay", [True, False])
def test_without_the_replay_block_the_computer_feeds_the_radio(bench, tmp_path, has_replay):
    config, lab = bench("n310", radio__options={"replay": False} if has_replay else {})
    lab.has_replay = has_replay
    assert run_loop(config, tmp_path)[1].events == {}
    assert "get_play_size" not in lab.calls
    assert "replay" not in lab.devices[0].arguments
