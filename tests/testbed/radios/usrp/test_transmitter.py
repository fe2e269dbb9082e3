"""A USRP loops what it is given at its gain, and reports its events."""

import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.radios.usrp import library
from testbed.radios.usrp.replay import PLAY_S
from testbed.waveforms.reference import reference_sequence
from tests.support import preset
from tests.testbed.radios.fake_usrp import Lab
from tests.testbed.radios.interference import QUIET_SCENE, check_interferer
from tests.testbed.radios.loop import run_loop
from tests.testbed.radios.usrp.support import TRANSMITTING, opened

pytestmark = pytest.mark.uhd


def test_transmit_trouble_is_counted(bench, tmp_path):
    config, lab = bench("b210")
    lab.transmit_events += ["underflow", "time_error", "seq_error", "user_payload"]
    events = testbed.capture(config, tmp_path / "run.h5", frames=2).events
    assert events == {"underflow": 1, "late-transmit": 1, "transmit-packet-loss": 1}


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


@pytest.mark.parametrize("name", ["b210", "nr-b210"])
def test_a_b210_buffers_50_ms_of_what_it_sends(bench, name):
    config, lab = bench(name, radio__uri="serial=F000", emulator__scene={}, emulator__user={})
    with opened(config):
        held_bytes = 8176 * int(lab.devices[0].arguments.get("num_send_frames", 16))
    assert held_bytes / (2 * 4 * config.radio.sample_rate_hz) > 0.05


def test_the_frame_that_an_underflow_touched_is_marked(bench, tmp_path):
    config, lab = bench("x310-ubx", reference__check_interval_s=0)
    lab.has_replay = False
    lab.faults += [None, None, "starved"]
    summary = testbed.capture(config, tmp_path / "run.h5", frames=4)
    with Capture(tmp_path / "run.h5") as capture:
        assert [bool(frame.overflow) for frame in capture][:3] == [False, False, True]
    assert set(summary.events) == {"underflow"}


@pytest.mark.parametrize("name", TRANSMITTING)
def test_every_port_goes_to_its_lowest_gain_though_none_is_used(bench, name):
    config, lab = bench(name)
    with opened(config, sending=False):
        assert set(lab.devices[0].transmit_gains.values()) == {0}


def test_the_ports_go_down_even_if_the_opening_then_fails(bench):
    config, lab = bench("x310-twinrx")
    lab.model = "x310-ubx"
    with pytest.raises(testbed.InputError):
        opened(config)
    assert set(lab.devices[0].transmit_gains.values()) == {0}


def test_the_transmit_gain_sets_the_level_and_one_out_of_range_is_told(bench, caplog):
    config, _ = bench(
        "x310-ubx", emulator__front_end__noise_dbfs=-75, emulator__front_end__adc_bits=16
    )
    with opened(config) as radio:
        levels = []
        for gain_db in (11.5, 50, 50):
            radio.transmit(reference_sequence(), 1, gain_db)
            levels.append(10 * np.log10(radio.receive(2048).samples[0].var()))
    assert levels[1] - levels[0] == pytest.approx(20, abs=0.2)
    assert caplog.text.count("transmits at 31.5 dB, not the configured 50 dB") == 1


def test_a_b210_sends_the_interferer_from_the_references_antenna(monkeypatch):
    keys = {"interferer__source": "radio", "interferer__transmit_gain_db": 40}
    config = preset("b210", radio__uri="serial=F000", **QUIET_SCENE | keys)
    lab = Lab(library.load(), config, monkeypatch)
    assert check_interferer(config, 20) == pytest.approx(24.5, abs=1)
    assert not lab.on_air
    assert set(lab.devices[-1].transmit_gains.values()) == {0}
