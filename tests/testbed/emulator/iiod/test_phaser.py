"""The emulated Phaser behaves as the board does, under the real adi.CN0566 and adi.ad9361."""

import time

import numpy as np
import pytest

from analysis.numerics import decibels, power
from testbed.radios.iio import library
from tests.phaser import served
from tests.support import preset

pytestmark = pytest.mark.iio


def test_the_board_honours_gain_phase_and_latching():
    adi = library.load()[0]
    with served(emulator__scene__rot_db=30, emulator__hybrid__settling_s=0.1) as (config, _):
        pluto, board = adi.ad9361(uri=config.radio.uri), adi.CN0566(uri=config.radio.uri)
        board.configure("rx")
        board.lo = 12.45e9
        pluto.gain_control_mode_chan0 = pluto.gain_control_mode_chan1 = "manual"
        pluto.sample_rate, pluto.rx_buffer_size = 3_840_000, 8192

        def heard(wait_s=0.1, flush=True):
            time.sleep(wait_s)
            if flush:
                pluto.rx_destroy_buffer()
            samples = np.array(pluto.rx())
            return samples - samples.mean(axis=1, keepdims=True)

        def ratio(**options):
            first, second = heard(**options)
            return np.vdot(first, second) / power(first).sum()

        for element in range(8):
            board.set_chan_gain(element, 127 * (element == 0))
        levels = decibels(power(heard()).mean(axis=1))
        assert levels[1] > levels[0] + 20  # Elements 1 to 4 are on channel 1.

        board.set_chan_gain(4, 127)
        start = ratio()
        board.elements[1].rx_gain, board.elements[1].rx_phase = 64, 91.3
        assert board.elements[1].rx_phase == 90
        assert ratio() == pytest.approx(start, rel=0.02)  # Not latched yet.
        board.latch_rx_settings()
        assert ratio(flush=False) == pytest.approx(start, rel=0.02)  # Queued before the latch.
        rotated = start * 64 / 127 * -1j  # The mixer mirrors the spectrum, and with it the phase.
        assert ratio() == pytest.approx(rotated, rel=0.02)

        board.elements[1].rx_phase = 270
        board.latch_rx_settings()
        assert ratio() == pytest.approx(-rotated, rel=0.02)
        assert len(board.read_monitor()) == 9
        assert set(board.temperatures) == {1, 2}
        pluto.rx_destroy_buffer()


def test_the_phasers_pitch_is_14_mm_whatever_the_configuration_says(serve):
    config, board = serve("phaser", array__spacing_m="15 mm")
    signature = board.bench.truth(0)["signatures"].ravel()
    cycles = abs(np.angle(signature[1] / signature[0])) / (2 * np.pi)
    pitch_m = cycles * config.setup.wavelength_m / np.sin(np.radians(15))
    assert pitch_m == pytest.approx(0.014) == preset("phaser").array.spacing_m
