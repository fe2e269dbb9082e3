"""An ADI board sends as the second radio."""

import pytest

import testbed
from testbed.radios.plan import capture_signals
from testbed.radios.rig import Rig
from tests.testbed.radios.iio.served import setting
from tests.testbed.radios.loop import run_loop

pytestmark = pytest.mark.iio


def test_a_second_radio_sends(serve, tmp_path):
    other, sender = serve("ad9361")
    second = {"second_radio": {"backend": "iio", "model": "ad9361", "uri": other.radio.uri}}
    config, receiver = serve(
        "fmcomms5", link__source="second", reference__source="second", **second
    )
    # Its antennas stand before the receiving array.
    sender.loop, receiver.layout.transmit = receiver.loop, sender.layout.transmit
    run_loop(config, tmp_path)
    assert setting(sender, "voltage0", "hardwaregain", True).number == -89.75
    assert setting(receiver, "voltage0", "hardwaregain", True).number == -89.75


def with_second(serve, model):
    (config, _), (other, board) = serve("ad9361"), serve(model)
    second = {"backend": "iio", "model": other.radio.model, "uri": other.radio.uri}
    interferer = {"source": "second", "transmit_gain_db": -20}
    return config.changed({"second_radio": second, "interferer": interferer}), board


def test_no_radio_sends_wider_than_was_configured(serve, tmp_path):
    config, board = with_second(serve, "adrv9009-zu11eg")
    assert "second radio runs at 245.76 MHz" in testbed.doctor(config).findings[-1].text
    alone = config.changed({"radio.model": "adrv9009-zu11eg", "radio.uri": config.second_radio.uri})
    for refused in (config, alone.changed({"interferer": None})):
        with pytest.raises(testbed.InputError, match="64 times as wide"):
            testbed.capture(refused, tmp_path / "a.h5", frames=1)
    assert not board.transmitting


def test_a_second_board_that_loses_its_link_is_noticed_at_the_next_burst(serve):
    config, _ = with_second(serve, "fmcomms5")
    with testbed.emulate(config) as server:
        config = config.changed({"second_radio.model": "ad9361", "second_radio.uri": server.uri})
        with Rig(config, capture_signals(config)) as both:
            both.send(config.link)
            both.receive(1024)
            server.drop_connections()
            with pytest.raises(testbed.radios.RadioFaultError, match=r"link.*dropped"):
                both.receive(1024)
