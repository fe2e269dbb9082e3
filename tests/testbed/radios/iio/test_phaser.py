"""The back end drives an emulated Phaser, through the real adi.CN0566 and adi.ad9361."""

import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.radios.rig import Rig
from tests.phaser import best_quantized_sinr_db, calibration_errors, served
from tests.support import preset
from tests.testbed.radios.iio.served import device, listener, setting, strongest_hz

pytestmark = pytest.mark.iio


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_the_phasers_lo_is_off_once_we_have_gone(serve):
    config, board = serve("phaser")
    synthesizer = next(one for one in board.layout.devices if one.name == "adf4159")
    powerdown = synthesizer.channel("altvoltage0", True).attributes["powerdown"]
    with Rig(config, ()):
        assert powerdown.number == 0
    assert powerdown.number == 1
