"""The emulated Phaser, under the real adi.CN0566 and adi.ad9361."""

import time

import numpy as np
import pytest

import testbed
from analysis.numerics import decibels, power
from captures import Capture
from testbed.radios.iio import library
from tests.phaser import best_quantized_sinr_db, calibration_errors, served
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
        turned = start * 64 / 127 * -1j  # The mixer mirrors the spectrum, and with it the phase.
        assert ratio() == pytest.approx(turned, rel=0.02)

        board.elements[1].rx_phase = 270
        board.latch_rx_settings()
        assert ratio() == pytest.approx(-turned, rel=0.02)
        assert len(board.read_monitor()) == 9
        assert set(board.temperatures) == {1, 2}
        pluto.rx_destroy_buffer()


def test_the_preset_calibrates_and_closes_the_loop(tmp_path):
    with served() as (config, server):
        board = server.board
        made = testbed.calibrate(config, tmp_path / "cal.h5", report=tmp_path / "cal.html")
        live = testbed.online(config, tmp_path / "run.h5", calibration=made, frames=4).run()
        assert not board.transmitting
        assert [board.layout.feed(antenna) for antenna in (0, 1)] == [(), ()]
    phase_deg, gain_db = calibration_errors(made, config)
    assert (phase_deg < 1.5, gain_db < 0.3, made.analog.settings <= 16) == (True, True, True)
    assert (live.events, live.warnings) == ({}, ())
    auto = live.estimators["auto"]
    assert auto.sinr_db > live.estimators["mrc"].sinr_db + 6
    assert auto.sinr_db > best_quantized_sinr_db(config, 0) - 1
    assert auto.angles_deg[0] == pytest.approx(15, abs=0.5)
    with Capture(tmp_path / "run.h5") as capture:
        assert capture.header.radio["details"]["lo_hz"] == 12.45e9
        assert not capture.has_truth
    testbed.analyze(tmp_path / "run.h5", report=tmp_path / "run.html")
    assert "patterns that were loaded" in (tmp_path / "run.html").read_text()


def test_a_dropped_link_costs_only_its_round(tmp_path):
    with served(hybrid__dwells=4) as (config, server):
        server.board.faults.extend([None] * 3 + ["drop", None, "timeout"])
        summary = testbed.capture(config, tmp_path / "run.h5", frames=2)
        assert not server.board.transmitting
    assert (summary.frames, summary.events) == (2, {"link-lost": 1, "timeout": 1})
    with Capture(tmp_path / "run.h5") as capture:
        assert [event.frame for event in capture.events()] == [0, 0]
        assert all(frame.dwells["heard"].all() for frame in capture)


def test_the_faults_that_end_a_capture_are_in_its_file(tmp_path):
    with served(hybrid__dwells=2, reference__check_interval_s=0) as (config, server):
        server.board.faults.extend([None] * 2 + ["short"] * 6)
        with pytest.raises(testbed.RunError, match="6 times in a row"):
            testbed.capture(config, tmp_path / "run.h5", frames=2)
    assert testbed.inspect(tmp_path / "run.h5").events == {"short-read": 6}


def test_the_pluto_and_the_board_may_have_their_own_addresses(tmp_path):
    with served() as (config, board), testbed.emulate(preset("ad9361")) as pluto:
        alone = config.changed({"radio.uri": pluto.uri})
        with pytest.raises(testbed.InputError, match="beamformer_uri"):
            testbed.calibrate(alone, tmp_path / "cal.h5")
        both = alone.changed({"radio.beamformer_uri": board.uri})
        found = {finding.subject: finding.status for finding in testbed.doctor(both).findings}
        assert found["weights"] == "ok"
        assert board.board.layout.new_weights is not None
        partial = alone.changed({"radio.beamformer_uri": "ip:"})
        with pytest.raises(testbed.InputError, match="never searched for"):
            testbed.calibrate(partial, tmp_path / "cal.h5")


def test_a_digital_board_refuses_weights_unless_a_plug_in_sets_them(tmp_path, monkeypatch):
    (tmp_path / "lab_beams.py").write_text(
        "closed = []\n"
        "class Beams:\n"
        "    def __init__(self, config): pass\n"
        "    def load_weights(self, weights): return 0.5 * weights\n"
        "    def close(self): closed.append(True)\n"
    )
    (tmp_path / "beams-1.dist-info").mkdir()
    (tmp_path / "beams-1.dist-info" / "METADATA").write_text("Name: beams\nVersion: 1\n")
    points = "[sdr_testbed.beamformers]\nlab = lab_beams:Beams\n"
    (tmp_path / "beams-1.dist-info" / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    with testbed.emulate(preset("ad9361")) as server:
        keys = {"radio__uri": server.uri, "array__elements": 4, "hybrid__chains": 2}
        with pytest.raises(testbed.InputError, match="no analog weights"):
            testbed.capture(preset("ad9361", **keys), tmp_path / "run.h5", frames=1)
        assert not server.board.transmitting
        config = preset("ad9361", hybrid__beamformer="lab", **keys)
        testbed.capture(config, tmp_path / "run.h5", frames=1)
    with Capture(tmp_path / "run.h5") as capture:
        np.testing.assert_allclose(np.abs(capture[0].dwells["weights"]), 0.5)
    assert __import__("lab_beams").closed
