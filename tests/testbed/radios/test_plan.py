"""What a radio cannot do is refused with no radio open."""

import pytest

import testbed
from testbed.config.presets import preset_names
from testbed.errors import InputError
from testbed.radios.plan import check_before_transmitting, requests
from tests.support import preset, rig

PLUTO = {"backend": "iio", "model": "ad9361", "uri": "ip:127.0.0.1:1"}


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_is_inside_its_boards_limits_and_never_says_0_db(name):
    config = preset(name)
    check_before_transmitting(config.changed({"radio.uri": "127.0.0.1"}))
    assert 0 not in [signal.transmit_gain_db for signal in config.signals.values()]


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("x410", {"radio__carrier_hz": 433e6, "radio__gain_db": 50}, "433 MHz takes 0 to 38 dB"),
        ("ad9361", {"radio__gain_db": 72}, "2.45 GHz takes -3 to 71 dB"),
        (
            "x310-twinrx",
            {"second_radio": PLUTO, "link__source": "second", "link__transmit_gain_db": 0},
            "full power on the ad9361",
        ),
        (
            "phaser",
            {"second_radio": PLUTO, "interferer": {"source": "second"}},
            "converter, set second_radio.tuning_hz",
        ),
        ("nr-ad9361", {"radio__options": {"held_samples": 2**17}}, "to be sent in one piece"),
        ("quadmxfe", {"reference__samples": 2**16}, "to be received in one piece"),
    ],
)
def test_what_a_board_cannot_do_is_refused_with_no_radio(name, keys, words):
    with pytest.raises(testbed.InputError, match=words):
        check_before_transmitting(preset(name, radio__uri="127.0.0.1", **keys))


def test_an_nr_loop_that_the_kernel_would_cut_is_refused():
    keys = {"radio.model": "adrv9009-zu11eg", "radio.sample_rate_hz": 245.76e6}
    wide = preset("nr-ad9361").changed(keys | {"nr.subcarrier_spacing_hz": 120e3})
    with pytest.raises(testbed.InputError, match="holds 2097152 samples of 2 channels"):
        check_before_transmitting(wide)
    check_before_transmitting(wide.changed({"radio.options": {"held_samples": 2**24}}))


def test_a_real_radio_gets_no_ports_unless_the_configuration_says_so():
    config = rig(radio__backend="iio")
    assert requests(config, (config.link, config.reference))["radio"].ports == ()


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
