"""A radio's doubtful settings are accepted with a warning."""

import pytest

from testbed.config.doubts import doubts
from testbed.config.presets import preset_names
from tests.support import preset

SECOND = {"link__source": "second", "second_radio": {"backend": "uhd", "model": "b210"}}


@pytest.mark.parametrize("name", preset_names())
def test_no_preset_is_in_doubt(name):
    assert doubts(preset(name)) == []


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("n310", {"radio__sample_rate_hz": 5e6}, ["by 25", "ISM"]),
        ("n310", {"radio__sample_rate_hz": 6.25e6, "radio__carrier_hz": 2.41e9}, []),
        ("x310-ubx", {"radio__sample_rate_hz": 8e6, "radio__carrier_hz": 2.483e9}, ["25", "ISM"]),
        ("x410", {"radio__options": {"master_clock_rate": 250e6}}, ["by 65", "ISM"]),
        ("b210", {}, ["2.45 GHz"]),
        ("b210", {"link__source": "none", "reference__source": "external"}, []),
        ("b210", {"radio__carrier_hz": 28e9, "radio__tuning_hz": 2.4e9}, []),
        ("x310-twinrx", {}, []),
        ("x310-twinrx", SECOND, ["ISM"]),
        ("n310", {"radio__carrier_hz": 144e6, "radio__lo_sharing": True}, ["300 MHz"]),
        ("ad9361", {"radio__sample_rate_hz": 5e6}, ["ISM"]),
        ("fmcomms5", {"radio__carrier_hz": 2.483e9}, ["ISM"]),
        ("adrv9009-zu11eg", {"radio__carrier_hz": 2.45e9}, ["too wide"]),
        ("ad9361", {"radio__carrier_hz": 2.45e9, "radio__uri": "usb:1.4.5"}, ["killed"]),
        ("ad9361", {"radio__carrier_hz": 2.45e9, "link__transmit_gain_db": 0}, ["full power"]),
    ],
)
def test_doubtful_values_load_with_a_warning(name, keys, words):
    notes = doubts(preset(name, **{"radio__carrier_hz": 2.4e9} | keys))
    assert len(notes) == len(words)
    assert all(word in note for word, note in zip(words, notes, strict=True))


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("phaser", {"array__spacing_m": "15 mm"}, "14 mm"),
        ("phaser", {"array__spacing_m": None}, "14 mm"),
        ("phaser", {"radio__carrier_hz": "10.5 GHz"}, "12.7 GHz"),
        ("phaser", {"radio__carrier_hz": "9.5 GHz"}, "antennas"),
        ("phaser", {"radio__carrier_hz": "9.95 GHz", "radio__tuning_hz": "2.6 GHz"}, "2.5 GHz"),
        ("fmcomms5", {"radio__carrier_hz": "2.4 GHz"}, "ISM"),
        ("adrv9009-fmcomms8", {"radio__sample_rate_hz": "245.76 MHz"}, "DMA"),
        ("adrv9009-zu11eg", {"radio__gain_db": 20, "reference__transmit_gain_db": -20}, "weak"),
        ("quadmxfe", {"radio__gain_db": -10, "reference__transmit_gain_db": -20}, "weak"),
        ("quadmxfe", {"link__transmit_gain_db": 0}, "clip"),
    ],
)
def test_a_value_known_to_be_wrong_loads_with_one_warning(name, keys, words):
    (warning,) = doubts(preset(name, **keys))
    assert words in warning
    assert doubts(preset(name, radio__backend="emulator", **keys)) == []
