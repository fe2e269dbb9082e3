"""A board sends only what it is told to, and only for as long."""

import json
import logging
import signal
from dataclasses import asdict

import pytest

import testbed
from testbed.radios.rig import Rig
from tests.support import cli, preset, start, wait_for
from tests.testbed.radios.iio.served import listener, setting

pytestmark = pytest.mark.iio


def test_with_no_user_nothing_is_sent_and_the_boot_tones_go_off(serve, tmp_path):
    config, board = serve("ad9361", link__source="none", reference__source="external")
    board.layout.transmitter.channel("altvoltage0", True).attributes["scale"].write("0.25")
    assert board.transmitting
    on_air = []
    testbed.capture(
        config, tmp_path / "run.h5", frames=4, progress=lambda *_: on_air.append(board.transmitting)
    )
    assert on_air == [False] * 4
    assert testbed.analyze(tmp_path / "run.h5", estimators="fml").captures[0].virtual_user


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_turns_the_transmitter_off(serve, folder, number):
    config, board = serve("ad9361")
    cli("init", "ad9361")
    with start("capture", "--uri", config.radio.uri, "--duration", 60) as process:
        wait_for((folder / "run.h5").exists)
        wait_for(lambda: testbed.inspect(folder / "run.h5").frames > 1)  # With none, it has failed.
        assert board.transmitting
        process.send_signal(number)
        assert process.wait() == 0
    assert not board.transmitting
    assert setting(board, "voltage0", "hardwaregain", True).number == -89.75


def test_a_new_connection_turns_off_what_the_last_one_left_on(serve):
    config, board = serve("ad9361")
    gain = setting(board, "voltage1", "hardwaregain", True)
    gain.write("-3")
    with Rig(config, (config.reference,)):
        assert gain.number == -89.75


def test_each_port_of_a_quad_mxfe_is_a_dac_of_its_own(serve):
    config, board = serve("quadmxfe")
    with Rig(config, (config.link, config.reference)) as rig:
        for source, on_air in ((config.reference, [False, True]), (config.link, [True, False])):
            rig.send(source)
            assert [board.sent_from(antenna).any() for antenna in (0, 1)] == on_air


@pytest.mark.parametrize(
    ("name", "keys", "lowest_db"),
    [
        ("ad9361", {}, -89.75),
        ("fmcomms5", {"array__elements": 2}, -89.75),
        ("adrv9009-fmcomms8", {"array__elements": 4}, -41.95),
        ("quadmxfe", {}, -180),
    ],
)
def test_listening_turns_every_transmitter_down(serve, name, keys, lowest_db):
    config, board = serve(name)
    assert min(path.gain_db() for path in board.layout.transmit) > -13
    with listener(preset(name, radio__uri=config.radio.uri, **keys)) as radio:
        assert {path.gain_db() for path in board.layout.transmit} == {lowest_db}
        details = json.loads(json.dumps(asdict(radio.state())))["details"]
    assert board.layout.receiver.name in details["devices"]
    assert details["context"]["hw_serial"] == "emulated-1"
    assert "libiio 0." in details["libraries"]


def test_calibrate_warns_before_it_sends(serve, tmp_path):
    config, board = serve("ad9361", radio__carrier_hz="2.401 GHz")
    seen = []
    handler = logging.Handler()
    handler.emit = lambda record: seen.append(("ISM" in record.getMessage(), len(sent)))
    sent, loop = [], board.loop
    board.loop = lambda buffers: (sent.extend(buffers), loop(buffers))
    logging.getLogger("testbed").addHandler(handler)
    try:
        testbed.calibrate(config, tmp_path / "cal.h5")
    finally:
        logging.getLogger("testbed").removeHandler(handler)
    assert (seen, bool(sent)) == ([(True, 0)], True)
