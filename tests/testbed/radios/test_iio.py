import shutil
import signal
import subprocess

import numpy as np
import pytest

import testbed
from analysis.numerics import decibels, power
from captures import Capture
from testbed.radios.iio import library
from testbed.radios.rig import Rig
from tests.support import cli, cli_json, preset, start, wait_for
from tests.testbed.radios.boards import setting, strongest_hz
from tests.testbed.radios.loop import broken_rules, run_loop

pytestmark = pytest.mark.iio
PRESETS = ["ad9361", "fmcomms5", "quadmxfe", "adrv9009-zu11eg", "adrv9009-fmcomms8"]


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_runs_the_loop_through_the_real_client(serve, tmp_path, name):
    config, board = serve(name)
    calibration, summary, _ = run_loop(config, tmp_path)
    assert (summary.events, summary.warnings, board.transmitting) == ({}, (), False)
    assert abs(calibration.delay_samples).max() < 1.01  # An FMComms5 out of sync is 3 off.


@pytest.mark.parametrize("name", PRESETS)
def test_conformance(serve, name):
    assert broken_rules(serve(name)[0]) == []


@pytest.mark.parametrize("name", [*PRESETS, "phaser"])
def test_iio_info_reads_every_attribute(serve, name):
    assert shutil.which("iio_info") or pytest.skip("libiio-utils is not installed")
    config, _ = serve(name)
    done = subprocess.run(
        ["iio_info", "-u", config.radio.uri], capture_output=True, text=True, check=True
    )
    assert "hardwaregain value" in done.stdout
    assert "ERROR" not in done.stdout + done.stderr


def test_what_pyadi_sets_changes_the_samples(serve):
    config, _ = serve("ad9361")
    sdr = library.load()[0].ad9361(uri=config.radio.uri)
    sdr.sample_rate, sdr.rx_buffer_size, sdr.tx_cyclic_buffer = 4_096_000, 4096, True
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    sdr.tx([np.zeros(4096), 2**13 * np.exp(2j * np.pi * np.arange(4096) * 100 / 4096)])
    before = sdr.rx()[0]
    sdr.rx_hardwaregain_chan0, sdr.rx_lo = 20, sdr.rx_lo + 30_000
    assert strongest_hz(sdr.rx()[0], 4096e3) == 100e3  # Stale, as on the board.
    sdr.rx_destroy_buffer()
    after = sdr.rx()[0]
    assert strongest_hz(after, 4096e3) == 70e3
    assert decibels(power(after).mean() / power(before).mean()) == pytest.approx(-10, abs=0.2)
    sdr.tx_destroy_buffer()
    sdr.rx_destroy_buffer()
    sdr.dds_single_tone(530e3, 0.3, 1)
    assert strongest_hz(sdr.rx()[0], 4096e3) == 500e3
    sdr.rx_destroy_buffer()


def test_both_fmcomms5_chips_are_set_and_a_retune_is_corrected(serve, tmp_path):
    config, board = serve("fmcomms5")
    for chip in (0, 1):
        setting(board, "altvoltage0", "frequency", True, chip).write("1000000000")
    calibration = testbed.calibrate(config, tmp_path / "cal.h5")
    assert set(calibration.status) == {"ok"}
    assert setting(board, "voltage1", "quadrature_tracking_en", chip=1).value == "0"
    assert board.layout.devices[1].attributes["ensm_mode"].value == "fdd"
    setting(board, "altvoltage0", "frequency", True, 1).write("1000000000")
    summary = testbed.capture(config, tmp_path / "run.h5", calibration=calibration, frames=1)
    assert "on channels 2, 3 since calibration" in summary.warnings[0]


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


def test_converters_and_channel_order(serve, tmp_path):
    keys = {"radio__carrier_hz": 28e9, "radio__tuning_hz": 3e9, "radio__inverted": True}
    fixed = {"emulator__scene__bearings_deg": [25], "emulator__scene__ray_spread_deg": 0}
    config, _ = serve("fmcomms5", radio__channels=[2, 0, 3, 1], **keys, **fixed)
    _, _, result = run_loop(config, tmp_path)
    assert result.estimators["pbce-gae"].angles_deg[0] == pytest.approx(25, abs=1)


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


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("short", "short-read"),
        ("timeout", "timeout"),
        ("drop", "link-lost"),
        ("silence", "link-lost"),
    ],
)
def test_a_fault_costs_one_buffer_and_is_counted(serve, tmp_path, fault, kind):
    config, board = serve("ad9361", radio__timeout_s=1)
    board.faults += [None] * 3 + [fault]
    summary = testbed.capture(config, tmp_path / "run.h5", frames=5)
    with Capture(tmp_path / "run.h5") as capture:
        assert [(event.frame, event.kind) for event in capture.events()] == [(2, kind)]
    assert (summary.frames, summary.events, board.transmitting) == (5, {kind: 1}, False)


def test_a_frame_that_lost_samples_is_dropped(serve, tmp_path):
    config, board = serve(
        "ad9361",
        emulator__scene__interferers=0,
        emulator__scene__fading=False,
        emulator__user__rays=1,
    )
    board.faults += [None] + [None, "overflow"] * 12
    summary = testbed.capture(config, tmp_path / "run.h5", frames=25)
    # In three of the twelve bursts the gap misses the frame. Every other one is named as a loss.
    assert summary.events == {"no-frame": 9, "samples-lost": 9}
    # A frame with a gap inside would have its data slot at the wrong place.
    assert testbed.analyze(tmp_path / "run.h5", estimators="mrc").estimators["mrc"].sinr_db > 12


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


def test_the_emulate_command_serves_until_it_is_stopped(folder):
    cli("init", "ad9361")
    with start("emulate", "ad9361", "--port", 0) as process:
        try:
            uri = process.stdout.readline().split(" at ")[1].split()[0]
            assert cli_json("doctor", "--uri", uri)["ok"]
        finally:
            process.terminate()
    assert process.returncode == 0
    assert "connection was refused" in cli("doctor", "--uri", uri).stdout
