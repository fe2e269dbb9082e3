"""Opening brings a board into a known state, whatever was left on it."""

import numpy as np
import pytest

import testbed
from testbed.radios.rig import Rig
from testbed.waveforms.reference import reference_sequence
from tests.testbed.radios.iio.served import device, listener, setting

pytestmark = pytest.mark.iio


def reference_share(config):
    """How much of the first channel's power is the reference sequence, as one piece."""
    with Rig(config, (config.reference,)) as rig:
        rig.send(config.reference)
        heard, sent = rig.receive(2048).samples[0], reference_sequence()
    matched = abs(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(sent).conj())) ** 2
    return np.sort(matched)[-3:].sum() / (np.vdot(heard, heard) * np.vdot(sent, sent)).real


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


def test_a_device_that_did_not_start_is_told_from_a_wrong_address(serve):
    config, board = serve("ad9361")
    board.xml = board.xml.replace('"cf-ad9361-lpc"', '"xadc"')
    with pytest.raises(testbed.RunError, match=r"address is right.* cf-ad9361-lpc"):
        listener(config)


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
