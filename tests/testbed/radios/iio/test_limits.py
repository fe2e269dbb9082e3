"""What a board cannot do is refused by name."""

import pytest

import testbed
from tests.support import preset

pytestmark = pytest.mark.iio


def test_more_than_the_dma_carries_is_refused_with_what_it_does_carry(serve, tmp_path):
    config, board = serve("adrv9009-fmcomms8", radio__sample_rate_hz=245.76e6)
    assert board.kept_samples(16384, 32, False)[-1] / 16384 == pytest.approx(7.86 / 5.33, abs=0.02)
    # The rate that counts is the loaded profile's, not the configured one.
    for asked in (config, preset("adrv9009-fmcomms8", radio__uri=config.radio.uri)):
        with pytest.raises(testbed.InputError, match=r"5 channels .* 122\.88 MHz"):
            testbed.calibrate(asked, tmp_path / "cal.h5")


def test_a_buffer_past_the_quad_mxfes_memory_is_refused_before_it_sends(serve, tmp_path):
    config, board = serve("quadmxfe", reference__samples=40000)
    board.loop = lambda _: pytest.fail("it transmitted")
    with pytest.raises(testbed.InputError, match="32768 samples"):
        testbed.calibrate(config, tmp_path / "cal.h5")


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("ad9361", {"radio__sample_rate_hz": 40e6}, r"Pluto .* 30\.72 MHz"),
        ("fmcomms5", {"radio__sample_rate_hz": 100e6}, r"sample_rate_hz .* 61\.44 MHz"),
        ("ad9361", {"radio__carrier_hz": 60e6}, "70 MHz to 6 GHz"),
        ("ad9361", {"radio__carrier_hz": 5.8e9, "radio__gain_db": 70}, "-10 to 62 dB"),
        ("ad9361", {"reference__transmit_gain_db": 10}, r"transmit_gain_db .* -89\.75 to 0 dB"),
        ("adrv9009-zu11eg", {"radio__gain_db": -10}, "0 to 30 dB"),
        ("adrv9009-zu11eg", {"reference__transmit_gain_db": -50}, r"-41\.95 to 0 dB"),
        ("quadmxfe", {"radio__gain_db": -20}, "-15 to 0 dB"),
        ("quadmxfe", {"radio__carrier_hz": 3.95e9}, "Nyquist"),
    ],
)
def test_a_setting_outside_a_chips_range_is_refused_by_name(serve, tmp_path, name, keys, words):
    config, board = serve(name)
    before = [path.gain_db() for path in board.layout.transmit]
    with pytest.raises(testbed.InputError, match=words):
        testbed.calibrate(preset(name, radio__uri=config.radio.uri, **keys), tmp_path / "cal.h5")
    after = [path.gain_db() for path in board.layout.transmit]
    # What the table of boards rules out is refused before the board is touched at all.
    assert after == before or max(after) < -41


def test_the_doctor_sees_the_wrong_board_bad_settings_and_bad_channels(serve):
    config, _ = serve("fmcomms5", emulator__front_end__dead_channels=[2])
    assert [level.status for level in testbed.doctor(config).channels] == ["ok", "ok", "dead", "ok"]
    for name, keys, words in (
        ("ad9361", {}, "testbed init fmcomms5"),
        ("fmcomms5", {"radio__gain_db": 70}, "clips"),
        ("fmcomms5", {"radio__carrier_hz": 28e9}, "70 MHz to 6 GHz"),
        ("fmcomms5", {"array__elements": 5}, "has only 4"),
    ):
        diagnosis = testbed.doctor(preset(name, radio__uri=config.radio.uri, **keys))
        assert not diagnosis.ok
        assert words in " ".join(finding.text for finding in diagnosis.findings)
