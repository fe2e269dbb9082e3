import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.errors import InputError
from testbed.radios.plan import capture_signals, check_before_transmitting
from testbed.radios.rig import Rig
from testbed.waveforms.lookup import sent_waveform
from tests.support import cli, cli_json, preset
from tests.testbed.radios.interference import QUIET_SCENE, check_interferer, power_per_subcarrier

SENT = {"interferer__source": "radio", "interferer__transmit_gain_db": -20}


@pytest.mark.parametrize("name", ["emulator", "nr"])
@pytest.mark.parametrize("signal", ["noise", "tone", "cell"])
def test_the_loop_has_the_users_level_and_not_its_period(tmp_path, name, signal):
    config = preset(name, interferer__signal=signal)
    testbed.write_waveform(config, tmp_path / "loop", signal="interferer")
    loop, user = np.fromfile(tmp_path / "loop", "<c8"), sent_waveform(config)
    assert power_per_subcarrier(loop, user) == pytest.approx(0.2**2, rel=0.1)
    assert len(loop) % user.loop_samples == 0
    assert abs(loop.view("<f4")).max() < 1
    assert not np.allclose(loop, np.roll(loop, user.loop_samples), atol=1e-3)


def test_on_the_emulator_the_gain_is_the_rot():
    keys = {"interferer__transmit_gain_db": 20, "interferer__angle_deg": -10, "array__elements": 8}
    level_db = check_interferer(preset("emulator", **QUIET_SCENE | keys), -10)
    assert level_db == pytest.approx(20 + 10 * np.log10(0.9), abs=0.7)


@pytest.mark.iio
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


@pytest.mark.iio
@pytest.mark.parametrize("name", ["ad9361", "quadmxfe"])
def test_a_capture_with_it_is_clean_and_ends_silent(serve, tmp_path, name):
    gain_db = preset(name).link.transmit_gain_db - 10
    config, board = serve(
        name, **SENT | {"interferer__transmit_gain_db": gain_db}, emulator__scene__interferers=0
    )
    calibration = testbed.calibrate(config, tmp_path / "cal.h5")
    summary = testbed.capture(config, tmp_path / "run.h5", calibration=calibration, frames=4)
    assert (summary.frames, summary.events, board.transmitting) == (4, {}, False)


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("ad9361", {"interferer.port": 0}, "user's own antenna"),
        ("ad9361", {"interferer.port": 2}, "interferer.port is 2"),
        ("ad9361", {"interferer.transmit_gain_db": 3}, "interferer.transmit_gain_db is 3 dB"),
        ("ad9361", {"radio.carrier_hz": 9e9}, "radio.carrier_hz"),
        (
            "b210",
            {"radio.uri": "serial=F000", "link.transmit_gain_db": 95},
            "link.transmit_gain_db",
        ),
        ("phaser", {"link.source": "radio"}, "Phaser has one transmitter"),
    ],
)
def test_refusals_need_no_radio(name, keys, cause):
    with pytest.raises(InputError, match=cause):
        check_before_transmitting(preset(name).changed({"interferer.source": "radio"} | keys))


@pytest.mark.iio
def test_one_board_is_a_whole_campaign(serve, folder):
    config, board = serve("fmcomms5", emulator__scene__interferers=0)
    cli("init", "fmcomms5")
    words = "--set", "interferer.source=radio", "--vary", "interferer.transmit_gain_db=-30,-20"
    words += "--uri", config.radio.uri, "--frames", 3, "--estimators", "fml", "--out", "c"
    low, high = cli_json("campaign", *words)["points"]
    assert high["rot_db"] - low["rot_db"] == pytest.approx(10, abs=1)
    assert (high["emulated"], board.transmitting) == (True, False)


@pytest.mark.iio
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


@pytest.mark.iio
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
