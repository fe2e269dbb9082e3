"""What a calibration knows, and does not know, reaches the analysis of a recording."""

import json

import numpy as np
import pytest
from scipy import io

import testbed
from analysis.numerics import complex_normal
from calibration import CalibrationError, Setup
from calibration.tables.gains import load_gains
from testbed.report import channels

LENGTH, RATE_HZ, CARRIER_HZ, SPACING_M = 8192, 2.4e6, 28e6, 4.8
SETUP = Setup(4, SPACING_M, CARRIER_HZ, RATE_HZ)
GAINS_DB, PHASES_DEG = np.array([0, -1, 1, 0.5]), np.array([0, 70, -120, 15])
GAINS = 10 ** (GAINS_DB / 20) * np.exp(1j * np.radians(PHASES_DEG))


def wave(rng, angle_deg, offset_hz=None):
    """Return a tone at its own wavelength, or white noise at the carrier's."""
    paths = SPACING_M * np.arange(4) * np.sin(np.radians(angle_deg)) / 299792458
    steering = np.exp(-2j * np.pi * paths * (CARRIER_HZ + (offset_hz or 0)))
    if offset_hz is None:
        return np.outer(steering, complex_normal(rng, LENGTH))
    return np.outer(steering, np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(LENGTH)))


def imported(rng, path, samples):
    np.save(path.with_suffix(".npy"), 0.05 * samples + 0.003 * complex_normal(rng, 4, LENGTH))
    rig = {"sample_rate_hz": RATE_HZ, "carrier_hz": CARRIER_HZ, "spacing_m": SPACING_M}
    testbed.import_recording(path.with_suffix(".npy"), path, **rig)
    return path


def analyzed(rng, folder, reference, scene, estimators="fml"):
    source = imported(rng, folder / "ref.h5", reference)
    made = testbed.calibrate_from(source, folder / "cal.h5", splitter=True)
    run = imported(rng, folder / "run.h5", scene)
    return testbed.analyze(run, calibration=made, estimators=estimators, windows=12, workers=1)


def test_each_arrival_has_its_own_wavelength(rng, tmp_path):
    scene = wave(rng, 60, 1e6) + 0.5 * wave(rng, -45, -0.8e6)
    result = analyzed(rng, tmp_path, wave(rng, 0), scene, "pbce-gae")
    (capture,) = result.captures
    np.testing.assert_allclose([a.azimuth_deg for a in capture.arrivals], [60, -45], atol=0.2)
    np.testing.assert_allclose(result.estimators["pbce-gae"].angles_deg, [60, -45], atol=0.7)
    assert "3.6% above the carrier" in capture.arrivals_note


@pytest.mark.parametrize(
    ("reference_hz", "scene_hz", "warns"),
    [(7e5, -7e5, True), (7e5, None, True), (7e5, 7.1e5, False), (None, -7e5, False)],
)
def test_a_tone_says_nothing_of_other_frequencies(rng, tmp_path, reference_hz, scene_hz, warns):
    result = analyzed(rng, tmp_path, wave(rng, 0, reference_hz), wave(rng, 25, scene_hz))
    assert any("at other frequencies" in text for text in result.warnings) == warns


def test_a_table_of_gains_calibrates_and_claims_nothing_else(rng, tmp_path):
    run = imported(rng, tmp_path / "run.h5", GAINS[:, None] * wave(rng, 25))
    np.savez(tmp_path / "gains.npz", gain=GAINS)
    out, page = tmp_path / "cal.h5", tmp_path / "cal.html"
    with pytest.raises(testbed.InputError, match="opposite signs"):
        testbed.calibrate_from_gains(tmp_path / "gains.npz", run, out, gains_are="")
    made = testbed.calibrate_from_gains(
        tmp_path / "gains.npz", run, out, gains_are="errors", report=page
    )
    result = testbed.analyze(run, calibration=out, estimators="fml", windows=12, workers=1)
    assert [round(a.azimuth_deg) for a in result.captures[0].arrivals] == [25]
    assert result.captures[0].noise_source == "data"
    assert any("measured no noise, delay, DC" in text for text in result.warnings)
    printed = json.loads(json.dumps(channels.to_json(made), allow_nan=False))
    stated = {key for key, value in printed["channels"][1].items() if value is not None}
    assert stated == {"gain_db", "phase_deg", "status", "element"}
    assert "No channel was measured" in page.read_text()


def test_an_online_run_repeats_the_calibrations_doubts(tmp_path):
    config = testbed.Config().changed({"array.elements": 4})
    np.save(table := tmp_path / "gains.npy", GAINS)
    made = testbed.calibrate_from_gains(table, config, tmp_path / "cal.h5", gains_are="errors")
    run = testbed.online(config, tmp_path / "run.h5", calibration=made, frames=2, estimators="fml")
    assert made.warnings[0] in run.run().warnings


@pytest.mark.parametrize(
    "text",
    [
        "channel,gain_db,phase_deg\n0,0,0\n1,-1,70\n2,1,-120\n3,0.5,15",
        "Port;Gain error (dB);Phase offset (°)\nRX4;3,5;25\nRX1;3;10\nRX2;2;80\nRX3;4;-110",
        ",ch,amplitude,phase\n"
        + "".join(f"{n},{n + 1},{abs(GAINS[n])},{PHASES_DEG[n]}\n" for n in range(4)),
        "real imag\n" + "".join(f"{g.real} {g.imag}\n" for g in GAINS),
        ",".join(f"{g.real}{g.imag:+}i" for g in GAINS),
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text):
    (path := tmp_path / "gains.csv").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(load_gains(path, SETUP, "errors").gain, GAINS)


def test_corrections_are_applied_as_they_stand(tmp_path):
    """A tone is multiplied by each gain, and made later by each delay."""
    delays_ns = np.array([0, 100, -50, 0])
    arrays = {"gain_dB": GAINS_DB, "phase_rad": np.angle(GAINS), "delay_ns": delays_ns, "fc": 28e6}
    io.savemat(tmp_path / "gains.mat", {"cal": arrays})
    made = load_gains(tmp_path / "gains.mat", SETUP, "corrections")
    later = np.exp(-2j * np.pi * 0.25 * RATE_HZ * 1e-9 * delays_ns)
    np.testing.assert_allclose(made.matrix(0.25).diagonal(), GAINS * later)
    assert "Not used from gains.mat: cal/fc." in made.warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gain,phase_deg\n" + "1,0\n" * 4, "dB or linear"),
        ("gain_db,phase\n" + "0,1.5\n" * 4, "degrees or radians"),
        ("phase_deg,delay\n" + "0,1\n" * 4, "has no unit"),
        ("phase_deg\n" + "10\n" * 3, "has 4 channels"),
        ("phase_correction_deg\n" + "10\n" * 4, "given as errors"),
        ("channel,phase_deg\n0,0\n1,0\n1,5\n3,0", "each element once"),
        ("gain_db,phase_deg\n0,0\n1,#N/A\n0,5\n3,0", "Line 3"),
        ("real,imag,phase_deg\n" + "1,0,0\n" * 4, "in one form"),
        ("0,10\n" * 4, "Add a header"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, words):
    (path := tmp_path / "gains.csv").write_text(text)
    with pytest.raises(CalibrationError, match=words):
        load_gains(path, SETUP, "errors")
