"""A served board answers ADI's own clients as a real one does."""

import shutil
import subprocess

import numpy as np
import pytest

from analysis.numerics import decibels, power
from testbed.radios.iio import library
from tests.support import cli, cli_json, start
from tests.testbed.radios.iio.served import strongest_hz

pytestmark = pytest.mark.iio
PRESETS = ["ad9361", "fmcomms5", "quadmxfe", "adrv9009-zu11eg", "adrv9009-fmcomms8"]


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
