"""An ADI board sends our own interferer, and ends silent."""

import pytest

import testbed
from captures import Capture
from testbed.radios.plan import capture_signals
from testbed.radios.rig import Rig
from tests.support import cli, cli_json, preset
from tests.testbed.radios.interference import QUIET_SCENE, check_interferer

pytestmark = pytest.mark.iio
SENT = {"interferer__source": "radio", "interferer__transmit_gain_db": -20}


@pytest.mark.parametrize(
    ("keys", "angle_deg"),
    [
        ({}, 20),
        ({"link__source": "none"}, 20),
        ({"interferer__port": 2, "interferer__angle_deg": -10}, -10),
    ],
)
def test_a_served_board_sends_it_at_its_angle_and_level(serve, keys, angle_deg):
    config, board = serve("fmcomms5", **QUIET_SCENE | SENT | keys)
    assert check_interferer(config, angle_deg) > 15
    assert not board.transmitting


@pytest.mark.parametrize("name", ["ad9361", "quadmxfe"])
def test_a_capture_with_it_is_clean_and_ends_silent(serve, tmp_path, name):
    gain_db = preset(name).link.transmit_gain_db - 10
    config, board = serve(
        name, **SENT | {"interferer__transmit_gain_db": gain_db}, emulator__scene__interferers=0
    )
    calibration = testbed.calibrate(config, tmp_path / "cal.h5")
    summary = testbed.capture(config, tmp_path / "run.h5", calibration=calibration, frames=4)
    assert (summary.frames, summary.events, board.transmitting) == (4, {}, False)


@pytest.mark.slow
def test_one_board_is_a_whole_campaign(serve, folder):
    config, board = serve("fmcomms5", emulator__scene__interferers=0)
    cli("init", "fmcomms5")
    words = "--set", "interferer.source=radio", "--vary", "interferer.transmit_gain_db=-30,-20"
    words += "--uri", config.radio.uri, "--frames", 3, "--estimators", "fml", "--out", "c"
    low, high = cli_json("campaign", *words)["points"]
    assert high["rot_db"] - low["rot_db"] == pytest.approx(10, abs=1)
    assert (high["emulated"], board.transmitting) == (True, False)


def test_it_comes_back_after_a_lost_link_and_is_off_after_ctrl_c(serve, tmp_path):
    config, board = serve("ad9361", **SENT, emulator__scene__interferers=0)

    def disturb(task, done, total):
        if done == 1 and not seen:
            seen.append(board.faults.append("drop"))
        if done == 3:
            raise KeyboardInterrupt

    seen = []
    summary = testbed.capture(config, tmp_path / "run.h5", frames=9, progress=disturb)
    assert (summary.interrupted, summary.events, board.transmitting) == (
        True,
        {"link-lost": 1},
        False,
    )
    with Capture(tmp_path / "run.h5") as stored:
        assert stored[2].samples.var() == pytest.approx(stored[0].samples.var(), rel=0.3)


def test_a_second_radio_sends_it_and_ends_silent(serve):
    (config, first), (other, second) = serve("ad9361"), serve("ad9361")
    sender = {"backend": "iio", "model": "ad9361", "uri": other.radio.uri}
    config = config.changed({"second_radio": sender, "interferer.source": "second"})
    with Rig(config, capture_signals(config)) as rig:
        on_air = []
        for signal in (config.link, config.reference, config.link):
            rig.send(signal)
            on_air.append(second.transmitting)
    assert on_air == [True, False, True]
    assert (first.transmitting, second.transmitting) == (False, False)
