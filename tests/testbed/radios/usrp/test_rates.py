"""A USRP runs at a rate that its clock and its link can carry."""

import pytest

import testbed
from captures import Capture
from tests.testbed.radios.usrp.support import opened

pytestmark = pytest.mark.uhd


def test_coerced_settings_are_told_and_stored(bench, tmp_path):
    config, _ = bench("x310-ubx", radio__sample_rate_hz=4.9e6)
    warnings = " ".join(testbed.capture(config, tmp_path / "run.h5", frames=1).warnings)
    assert "runs at 4.87804878 MHz" in warnings
    with Capture(tmp_path / "run.h5") as capture:
        assert capture.header.sample_rate_hz == 200e6 / 41


@pytest.mark.parametrize(
    ("name", "rate_hz", "clock_hz"),
    [("x310-ubx", 30.72e6, 184.32e6), ("x310-twinrx", 5e6, 200e6), ("n320", 5e6, 200e6)],
)
def test_the_master_clock_is_one_that_gives_the_rate(bench, name, rate_hz, clock_hz):
    config, _ = bench(name, radio__sample_rate_hz=rate_hz, radio__carrier_hz=900e6)
    with opened(config, sending=False) as radio:
        state = radio.state()
    assert (state.sample_rate_hz, state.details["master_clock_hz"]) == (rate_hz, clock_hz)


def test_the_n310_preset_decimates_through_its_half_band_filters(bench):
    config, _ = bench("n310")
    with opened(config) as radio:
        state = radio.state()
    assert state.sample_rate_hz == config.radio.sample_rate_hz
    assert state.details["master_clock_hz"] / state.sample_rate_hz % 8 == 0


@pytest.mark.parametrize(
    ("name", "rate_hz", "usb", "words"),
    [
        ("b210", 40e6, 3, "at most 30.72 MHz"),
        ("b210", 3.84e6, 2, "USB 2.*at most 3.328 MHz.*USB 3"),
        ("x310-twinrx", 200e6, 3, "at most 100 MHz"),
        ("x310-ubx", 200e6, 3, "10 Gb/s.*at most 100 MHz"),
        ("n310", 200e6, 3, "at most 153.6 MHz"),
        ("n310", 125e6, 3, "10 Gb/s.*at most 62.5 MHz"),
        ("x410", 400e6, 3, "at most 245.76 MHz"),
    ],
)
def test_a_rate_that_cannot_be_carried_is_refused(bench, name, rate_hz, usb, words):
    config, lab = bench(name, radio__sample_rate_hz=rate_hz)
    lab.usb_version = usb
    with pytest.raises(testbed.InputError, match=words):
        opened(config)
    assert "get_tx_stream" not in lab.calls


def test_usb_2_is_enough_for_listening(bench):
    config, lab = bench("b210")
    lab.usb_version = 2
    with opened(config, sending=False) as radio:
        assert radio.receive(100).samples.shape == (2, 100)
