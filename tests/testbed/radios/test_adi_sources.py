"""The iio back end against boards that behave as ADI's HDL, drivers and guides say."""

import errno
import gc
import json
import types
import weakref
from dataclasses import asdict

import numpy as np
import pytest

import testbed
from testbed.config.doubts import doubts
from testbed.radios.base import RadioFaultError
from testbed.radios.iio import library
from testbed.radios.registry import open_hardware
from testbed.radios.rig import Rig, requests
from testbed.waveforms.reference import reference_sequence
from tests.support import preset
from tests.testbed.radios.boards import setting, strongest_hz

pytestmark = pytest.mark.iio


def listener(config):
    return open_hardware(requests(config, ())["radio"])


def device(board, name):
    return next(each for each in board.layout.devices if each.name == name)


def reference_share(config):
    """How much of the first channel's power is the reference sequence, as one piece."""
    with Rig(config, (config.reference,)) as rig:
        rig.send(config.reference)
        heard, sent = rig.receive(2048).samples[0], reference_sequence()
    matched = abs(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(sent).conj())) ** 2
    return np.sort(matched)[-3:].sum() / (np.vdot(heard, heard) * np.vdot(sent, sent)).real


def test_more_than_the_dma_carries_is_refused_with_what_it_does_carry(serve, tmp_path):
    config, board = serve("adrv9009-fmcomms8", radio__sample_rate_hz=245.76e6)
    assert board._kept(16384, 32, False)[-1] / 16384 == pytest.approx(7.86 / 5.33, abs=0.02)
    # The rate that counts is the loaded profile's, not the configured one.
    for asked in (config, preset("adrv9009-fmcomms8", radio__uri=config.radio.uri)):
        with pytest.raises(testbed.InputError, match=r"5 channels .* 122\.88 MHz"):
            testbed.calibrate(asked, tmp_path / "cal.h5")


def test_each_port_of_a_quad_mxfe_is_a_dac_of_its_own(serve):
    config, board = serve("quadmxfe")
    with Rig(config, (config.link, config.reference)) as rig:
        for signal, on_air in ((config.reference, [False, True]), (config.link, [True, False])):
            rig.send(signal)
            assert [board._sent(antenna).any() for antenna in (0, 1)] == on_air


def test_a_buffer_past_the_quad_mxfes_memory_is_refused_before_it_sends(serve, tmp_path):
    config, board = serve("quadmxfe", reference__samples=40000)
    board.loop = lambda _: pytest.fail("it transmitted")
    with pytest.raises(testbed.InputError, match="32768 samples"):
        testbed.calibrate(config, tmp_path / "cal.h5")


def test_the_overflow_flag_of_a_sound_board_is_no_fault(serve):
    diagnosis = testbed.doctor(serve("ad9361")[0])
    assert [finding.text for finding in diagnosis.findings if finding.status != "ok"] == []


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


@pytest.mark.parametrize(
    "left_on",
    [
        [("cf-ad9361-lpc", "voltage0", False, "sampling_frequency", "3840000")],
        [("cf-ad9361-dds-core-lpc", "voltage0", True, "sampling_frequency", "3840000")],
        [("ad9361-phy", "altvoltage1", True, "powerdown", "1")],
    ],
)
def test_what_another_program_left_on_a_pluto_is_undone(serve, left_on):
    config, board = serve("ad9361")
    for name, channel, output, attribute, value in left_on:
        device(board, name).channel(channel, output).attributes[attribute].write(value)
    assert reference_share(config) > 0.8


@pytest.mark.parametrize("still_on", [True, False])
def test_a_tdd_engine_left_by_a_radar_lab_is_put_back(serve, still_on):
    config, board = serve("ad9361")
    engine = device(board, "iio-axi-tdd-0")
    for channel in engine.channels:
        channel.attributes["enable"].write("1")
    for state in ("1", str(int(still_on))):
        engine.attributes["enable"].write(state)
    assert reference_share(config) > 0.8


def test_an_adrv9009_gets_the_time_that_its_calibration_takes(serve):
    with listener(serve("adrv9009-zu11eg", radio__timeout_s=1)[0]) as radio:
        assert radio.receive(64).samples.shape == (4, 64)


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


@pytest.mark.parametrize("name", ["fmcomms5", "adrv9009-zu11eg", "quadmxfe"])
def test_an_outside_tone_is_heard_only_after_tuning_near_it(serve, name):
    settings = preset(name).radio
    rate_hz = settings.sample_rate_hz
    config, _ = serve(name, emulator__reference__tone_hz=settings.carrier_hz + 1.25 * rate_hz)
    with listener(config) as radio:
        before = radio.receive(1024).samples[-1]
        assert radio.retune(
            settings.model_copy(update={"carrier_hz": settings.carrier_hz + rate_hz})
        )
        after = radio.receive(1024).samples[-1]
    assert strongest_hz(after, rate_hz) == pytest.approx(rate_hz / 4)
    assert after.var() > 50 * before.var()


def test_the_phaser_tunes_with_its_lo_as_far_as_that_reaches(serve):
    config, board = serve("phaser", emulator__reference__tone_hz=10.4e9 + 960e3)
    with listener(config) as radio:
        assert {path.gain_db() for path in board.layout.transmit} == {-89.75}
        radio.load_weights(np.eye(8)[0] + 0j)
        assert radio.retune(config.radio.model_copy(update={"carrier_hz": 10.4e9}))
        radio.settle(0.002)
        heard = radio.receive(1024).samples[1]
        assert strongest_hz(heard, 3.84e6) == pytest.approx(-960e3)  # The mixer mirrors it.
        with pytest.raises(testbed.InputError, match=r"13\.7 GHz.* 12\.7 GHz"):
            radio.retune(config.radio.model_copy(update={"carrier_hz": 11.5e9}))
        details = radio.state().details
        assert (details["lo_hz"], 1 < details["lo_tuning_v"] < 13) == (12.6e9, True)
        # The same frequency at the antennas, from an LO that cannot lock.
        device(board, "adf4159").channels[0].attributes["frequency"].write("3425000000")
        setting(board, "altvoltage0", "frequency", True).write("3300000000")
        board.changed()
        assert radio.receive(1024).samples[1].var() < heard.var() / 20


def test_the_doctor_does_not_pass_a_phasers_lo_that_cannot_lock(serve):
    diagnosis = testbed.doctor(serve("phaser", radio__carrier_hz=11.5e9)[0])
    assert not diagnosis.ok
    assert "13.7 GHz" in diagnosis.findings[-1].text


def test_the_phasers_pitch_is_14_mm_whatever_an_earlier_configuration_says(serve):
    config, board = serve("phaser", array__spacing_m="15 mm")
    signature = board._bench.truth(0)["signatures"].ravel()
    turns = abs(np.angle(signature[1] / signature[0])) / (2 * np.pi)
    pitch_m = turns * config.setup.wavelength_m / np.sin(np.radians(15))
    assert pitch_m == pytest.approx(0.014) == preset("phaser").array.spacing_m


def test_the_released_gains_leave_a_wideband_reference_far_too_weak(serve, tmp_path):
    config, _ = serve("adrv9009-zu11eg", radio__gain_db=20, reference__transmit_gain_db=-20)
    # 7 - 14 - 20 - 40 dBm, against -174 + 84 + 23 dBm.
    made = testbed.calibrate(config, tmp_path / "cal.h5")
    assert np.median(made.snr_db) == pytest.approx(0, abs=1.5)


def test_a_closed_radio_lets_go_of_its_context_though_its_fault_is_still_held(serve):
    """Over USB a second context cannot be opened until the first is gone."""
    config, board = serve("ad9361")
    radio = listener(config)
    context = weakref.ref(radio._board.device.ctx)
    board.faults.append("timeout")
    gc.disable()
    try:
        with pytest.raises(RadioFaultError) as held:
            radio.receive(64)
        radio.close()
        assert (context(), held.value.kind) == (None, "timeout")
    finally:
        gc.enable()


def test_a_device_that_did_not_start_is_told_from_a_wrong_address(serve):
    config, board = serve("ad9361")
    board.xml = board.xml.replace('"cf-ad9361-lpc"', '"xadc"')
    with pytest.raises(testbed.RunError, match=r"address is right.* cf-ad9361-lpc"):
        listener(config)


@pytest.mark.parametrize(
    ("system", "number", "node", "backends", "words"),
    [
        ("linux", errno.ENODEV, True, ["usb"], "udev"),
        ("linux", errno.EACCES, False, ["usb"], "udev"),
        ("linux", errno.ENODEV, False, ["usb"], "lsusb"),
        ("linux", errno.EBUSY, False, ["usb"], "Another program"),
        ("linux", errno.ENOSYS, False, ["ip"], "built without"),
        ("win32", 0, False, ["usb"], "USB driver"),
    ],
)
def test_each_reason_that_usb_fails_has_its_fix(
    monkeypatch, tmp_path, system, number, node, backends, words
):
    def refuse(_):
        raise OSError(number, "refused")

    (tmp_path / "001").mkdir()
    if node:
        (tmp_path / "001" / "004").touch()
    monkeypatch.setattr(library, "USB_NODES", tmp_path)
    monkeypatch.setattr(library, "WINDOWS", system == "win32")
    monkeypatch.setattr(library, "access", lambda *_: False)
    with pytest.raises(testbed.RunError, match=words):
        library.connect(types.SimpleNamespace(Context=refuse, backends=backends), "usb:1.4.5")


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
