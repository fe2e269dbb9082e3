"""A board that another program uses or changes is noticed."""

import pytest

import testbed
from testbed.radios import rig
from testbed.radios.iio import library
from testbed.radios.rig import Rig
from tests.testbed.radios.iio.served import setting

pytestmark = pytest.mark.iio


def test_a_second_command_is_refused_before_it_touches_the_board(serve, tmp_path):
    config, board = serve("fmcomms5")
    louder = config.changed({"radio.gain_db": 45})
    with Rig(config, ()):  # It holds no buffer at this moment.
        with pytest.raises(testbed.RunError, match="in use by another testbed command"):
            testbed.capture(louder, tmp_path / "b.h5", frames=1)
        assert not testbed.doctor(louder).ok
        assert setting(board, "voltage0", "hardwaregain").number == 30
    assert testbed.doctor(louder).ok


@pytest.mark.parametrize("sending", [False, True])
def test_a_board_whose_buffer_another_program_holds_is_left_alone(serve, sending):
    config, board = serve("ad9361", radio__gain_db=45)
    other = library.load()[0].ad9361(uri=config.radio.uri)
    other.gain_control_mode_chan0, other.rx_hardwaregain_chan0 = "manual", 20
    other.tx_cyclic_buffer, other.tx_enabled_channels = True, [0]
    try:
        other.tx([1000 + 0j] * 1024) if sending else other.rx()
        assert "in use by another program" in testbed.doctor(config).findings[-1].text
    finally:
        other.tx_destroy_buffer()
        other.rx_destroy_buffer()
    assert setting(board, "voltage0", "hardwaregain").number == 20
    assert setting(board, "voltage0", "hardwaregain", output=True).number == -10


@pytest.mark.parametrize("interval_s", [0, 1000])
@pytest.mark.parametrize(
    ("where", "value", "words"),
    [
        (("voltage1", "hardwaregain"), "45", "gain from 30 dB to 30 dB, 45 dB"),
        (("voltage0", "hardwaregain", True), "-12", "transmit gain from"),
        (("altvoltage0", "frequency", True), "2450001000", "frequency from 2.45 GHz"),
    ],
)
def test_a_capture_stops_when_a_setting_changes_under_it(
    serve, tmp_path, monkeypatch, interval_s, where, value, words
):
    config, board = serve("ad9361")
    monkeypatch.setattr(rig, "WATCH_INTERVAL_S", interval_s)  # It also checks once at its end.

    def meddle(task, done, total):
        if done == 2:
            setting(board, *where).write(value)

    kept = 4 if interval_s else 2
    with pytest.raises(testbed.RunError, match=f"{words}.*The {kept} frames so far are safe"):
        testbed.capture(config, tmp_path / "a.h5", frames=4, progress=meddle)
    assert not board.transmitting
    warnings = testbed.analyze(tmp_path / "a.h5", estimators="ls").warnings
    assert any("Another program changed" in one for one in warnings)
