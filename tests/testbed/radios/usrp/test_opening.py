"""Opening a USRP sets its clocks, or names what is wrong."""

import pytest

import testbed
from testbed.radios import RadioRequest
from testbed.radios.registry import open_hardware
from testbed.waveforms.reference import reference_sequence
from tests.testbed.radios.usrp.support import correlation, opened

pytestmark = pytest.mark.uhd


@pytest.mark.parametrize(
    ("name", "trouble", "words"),
    [
        ("x310-array", {"unlocked_board": 1}, "Motherboard 1 does not lock"),
        ("x310-array", {"board_without_pps": 0}, "sees no PPS"),
        ("x310-array", {"board_without_pps": 1}, "Motherboard 1 keeps another time"),
        ("n310", {"unlocked_lo": 2}, "channel 2 does not lock"),
        ("n310", {"model": "x410"}, "No n310 opens"),
        ("x310-ubx", {"model": "x310-twinrx"}, "not a UBX"),
        ("x310-twinrx", {"model": "x310-ubx"}, "lacks the front ends"),
    ],
)
def test_the_doctor_names_the_trouble(bench, name, trouble, words):
    config, lab = bench(name)
    vars(lab).update(trouble)
    diagnosis = testbed.doctor(config)
    assert not diagnosis.ok
    assert words in diagnosis.findings[-1].text


@pytest.mark.parametrize(
    ("name", "keys", "trouble", "words"),
    [
        ("b210", {}, {"usb_version": 2}, "USB 2"),
        ("x310-twinrx", {"reference__source": "radio"}, {}, "only receives"),
        ("x310-ubx", {"link__transmit_gain_db": 40}, {}, "0 to 31.5 dB"),
        ("n310", {"reference__port": 4, "reference__check_interval_s": 0}, {}, "port 4"),
    ],
)
def test_the_doctor_refuses_what_the_other_commands_would(
    bench, tmp_path, name, keys, trouble, words
):
    config, lab = bench(name, **keys)
    vars(lab).update(trouble)
    finding = testbed.doctor(config).findings[-1]
    assert (finding.status, words in finding.text) == ("problem", True)
    command = testbed.capture if "link__transmit_gain_db" in keys else testbed.calibrate
    with pytest.raises(testbed.InputError, match=words):
        command(config, tmp_path / "a.h5")
    assert "send" not in lab.calls


@pytest.mark.parametrize("name", ["b210", "x310-ubx", "n310", "x410"])
def test_one_motherboard_locks_to_10_mhz_without_a_pps(bench, name):
    config, lab = bench(name, radio__clock="external")
    lab.has_pps = False
    assert testbed.doctor(config).ok
    assert lab.devices[0].sources == {"clock": "external", "time": "internal"}


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("b210", {"radio__antenna": "RX3"}, "no antenna 'RX3'.*TX/RX, RX2"),
        ("x310-ubx", {"radio__antenna": "RX3"}, "no antenna 'RX3'.*TX/RX, RX2"),
        ("b210", {"radio__clock": "gpsdo"}, "refused a setting.*gpsdo"),
        ("x410", {"radio__carrier_hz": 9e9}, "1 MHz to 8 GHz"),
    ],
)
def test_a_refused_setting_is_not_taken_for_a_dropped_link(bench, name, keys, words):
    with pytest.raises(testbed.InputError, match=words):
        opened(bench(name, **keys)[0])


def test_a_b210s_clock_does_not_step_after_opening(bench):
    config, lab = bench("b210")
    with opened(config) as radio:
        radio.transmit(reference_sequence(), 1, config.reference.transmit_gain_db)
        first = radio.receive(2048, 0, 2048).samples[0]
        lab.sleep(1.5)
        assert correlation(first, radio.receive(2048, 0, 2048).samples[0]) > 0.9


def test_a_b210_cannot_send_on_two_ports_and_receive_on_one(bench):
    with pytest.raises(testbed.InputError, match="one channel"):
        open_hardware(RadioRequest(bench("b210")[0].radio, (0,), (0, 1)))


@pytest.mark.parametrize(
    ("name", "trouble", "words"),
    [
        ("b210", {"images": set()}, "usrp_b200_fw.hex is missing.*uhd_images_downloader"),
        ("b210", {"images": {"usrp_b200_fw.hex"}}, "usrp_b210_fpga.bin is missing"),
        ("b210", {"refusal": "Expected FPGA compatibility number 16"}, "another UHD.*downloader"),
        ("x310-ubx", {"refusal": "Expected FPGA compatibility number 39"}, "uhd_image_loader"),
        ("n310", {"refusal": "MPM major compat number mismatch."}, "file system"),
        ("n310", {"model": "x410"}, "No n310 opens.*address"),
    ],
)
def test_a_missing_or_unfit_image_is_told_from_a_wrong_address(bench, name, trouble, words):
    config, lab = bench(name)
    vars(lab).update(trouble)
    with pytest.raises(testbed.RunError, match=words):
        opened(config)
