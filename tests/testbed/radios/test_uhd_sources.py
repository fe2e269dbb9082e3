"""What UHD's sources say of real USRPs, which a driver could easily assume otherwise."""

import gc
import json
from dataclasses import asdict

import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.radios import RadioRequest
from testbed.radios.plan import requests
from testbed.radios.registry import open_hardware
from testbed.waveforms.reference import reference_sequence
from tests.testbed.radios.test_uhd import TRANSMITTING, bench  # noqa: F401 (a fixture)

# ruff: noqa: F811
pytestmark = pytest.mark.uhd


def opened(config, sending=True):
    return open_hardware(requests(config, (config.link, config.reference) * sending)["radio"])


def likeness(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.fixture
def no_collection():
    """Whether the dead handle is let go must not hang on when Python happens to collect."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_collection")
def test_a_reconnection_lets_go_of_the_dead_device_first(bench, tmp_path):
    config, lab = bench("x310-ubx", reference__check_interval_s=0)
    lab.faults += [None, None, "unplugged"]
    summary = testbed.capture(config, tmp_path / "run.h5", frames=4)
    assert (summary.frames, summary.events, len(lab.devices)) == (4, {"link-lost": 1}, 2)


@pytest.mark.parametrize("sharing", [True, False])
def test_no_twinrx_channel_is_mirrored(bench, sharing):
    config, lab = bench("x310-twinrx", radio__carrier_hz=5.8e9, radio__lo_sharing=sharing)
    with opened(config):
        assert not any(map(lab.devices[0].mirrored, range(4)))


def test_a_twinrx_that_timed_tuning_has_wedged_is_named(bench):
    config, lab = bench("x310-twinrx")
    lab.wedged = True
    with pytest.raises(testbed.RunError, match=r"command queue.*off and on"):
        opened(config)


def test_a_late_command_does_not_stall_for_the_whole_timeout(bench):
    config, lab = bench("n310")
    with opened(config) as radio:
        lab.faults.append("late")
        began = lab.now
        with pytest.raises(testbed.RunError, match="too late"):
            radio.receive(1000)
        assert lab.now - began < 0.3
        lab.faults.append("hiccup")  # Nor is one short wait in vain taken for a time-out.
        assert radio.receive(1000).samples.shape == (4, 1000)


def test_the_n310_preset_decimates_through_its_half_band_filters(bench):
    config, _ = bench("n310")
    with opened(config) as radio:
        state = radio.state()
    assert state.sample_rate_hz == config.radio.sample_rate_hz
    assert state.details["master_clock_hz"] / state.sample_rate_hz % 8 == 0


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
        assert likeness(first, radio.receive(2048, 0, 2048).samples[0]) > 0.9


@pytest.mark.parametrize("name", ["b210", "nr-b210"])
def test_a_b210_buffers_50_ms_of_what_it_sends(bench, name):
    config, lab = bench(name, radio__uri="serial=F000", emulator__scene={}, emulator__user={})
    with opened(config):
        held_bytes = 8176 * int(lab.devices[0].arguments.get("num_send_frames", 16))
    assert held_bytes / (2 * 4 * config.radio.sample_rate_hz) > 0.05


def test_the_frame_that_an_underflow_touched_is_marked(bench, tmp_path):
    config, lab = bench("x310-ubx", reference__check_interval_s=0)
    lab.has_replay = False
    lab.faults += [None, None, "starved"]
    summary = testbed.capture(config, tmp_path / "run.h5", frames=4)
    with Capture(tmp_path / "run.h5") as capture:
        assert [bool(frame.overflow) for frame in capture][:3] == [False, False, True]
    assert set(summary.events) == {"underflow"}


@pytest.mark.parametrize("name", TRANSMITTING)
def test_every_port_goes_to_its_lowest_gain_though_none_is_used(bench, name):
    config, lab = bench(name)
    with opened(config, sending=False):
        assert set(lab.devices[0].transmit_gains.values()) == {0}


def test_the_ports_go_down_even_if_the_opening_then_fails(bench):
    config, lab = bench("x310-twinrx")
    lab.model = "x310-ubx"
    with pytest.raises(testbed.InputError):
        opened(config)
    assert set(lab.devices[0].transmit_gains.values()) == {0}


def test_the_transmit_gain_sets_the_level_and_one_out_of_range_is_told(bench, caplog):
    config, _ = bench(
        "x310-ubx", emulator__front_end__noise_dbfs=-75, emulator__front_end__adc_bits=16
    )
    with opened(config) as radio:
        levels = []
        for gain_db in (11.5, 50, 50):
            radio.transmit(reference_sequence(), 1, gain_db)
            levels.append(10 * np.log10(radio.receive(2048).samples[0].var()))
    assert levels[1] - levels[0] == pytest.approx(20, abs=0.2)
    assert caplog.text.count("transmits at 31.5 dB, not the configured 50 dB") == 1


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


def test_a_b210_cannot_send_on_two_ports_and_receive_on_one(bench):
    with pytest.raises(testbed.InputError, match="one channel"):
        open_hardware(RadioRequest(bench("b210")[0].radio, (0,), (0, 1)))


@pytest.mark.parametrize("name", ["b210", "x310-twinrx", "x410"])
def test_retuning_finds_a_tone_that_is_heard_only_nearby(bench, name):
    config, lab = bench(name, emulator__reference__tone_hz=5.8005e9)

    def strongest_line(samples):
        spectra = abs(np.fft.fft(samples - samples.mean(axis=1, keepdims=True))) ** 2
        shares = np.fft.fftfreq(samples.shape[1])[spectra.argmax(axis=1)]
        return shares * config.radio.sample_rate_hz, (spectra.max(axis=1) / spectra.sum(axis=1))

    with opened(config, sending=False) as radio:
        assert strongest_line(radio.receive(4096).samples)[1].max() < 0.05
        began = lab.now
        assert radio.retune(config.radio.model_copy(update={"carrier_hz": 5.8e9}))
        assert lab.now - began < 0.05
        with pytest.raises(testbed.InputError, match="cannot tune"):
            radio.retune(config.radio.model_copy(update={"carrier_hz": 9e9}))
        assert radio.state().tuned_hz == pytest.approx(5.8e9)
        np.testing.assert_allclose(strongest_line(radio.receive(4096).samples)[0], 5e5, atol=2e3)
    assert len(lab.devices) == 1


def test_an_n310_with_an_outside_lo_does_not_pretend_to_retune(bench):
    config, _ = bench("n310", radio__lo_sharing=True)
    with opened(config) as radio, pytest.raises(testbed.InputError, match="external LO"):
        radio.retune(config.radio.model_copy(update={"carrier_hz": 3e9}))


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


@pytest.mark.parametrize("name", ["b210", "x310-array"])
def test_the_state_describes_the_board(bench, name):
    config, _ = bench(name)
    with opened(config) as radio:
        details = json.loads(json.dumps(asdict(radio.state()), allow_nan=False))["details"]
    assert details["uhd_version"].startswith("4.")
    board, channel = details["motherboards"][-1], details["channels"][-1]
    assert (board["fpga_version"], channel["sensors"]["temp"]) == ("16.0", "41.5 C")
    assert set(board["sensors"]) == {"ref_locked", "gps_locked", "fan"}
    assert channel["rx_subdev_name"] in ("FE-RX2", "UBX RX")
    assert details["transmit_gains_db"] == [0] * config.chains
