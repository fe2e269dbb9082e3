"""Hybrid arrays on the emulator itself. radios/iio/test_phaser.py goes through the driver."""

import shutil

import h5py
import numpy as np
import pytest
from scipy import io

import calibration
import testbed
from captures import Capture
from tests.phaser import calibration_errors
from tests.support import Run, cli, cli_json, refusal, rig

SCENE = {
    "array__elements": 8,
    "hybrid__chains": 2,
    "analysis__snapshots": 16,
    "emulator__scene__interferers": 1,
    "emulator__scene__rays": 1,
    "emulator__scene__ray_spread_deg": 0,
    "emulator__scene__bearings_deg": [21],
    "emulator__scene__rot_db": 15,
    "emulator__scene__fading": False,
    "emulator__user__rays": 1,
    "emulator__user__bearing_deg": 0,
    "emulator__user__snr_db": 5,
    "emulator__reference__snr_db": 20,
    "emulator__front_end__drift_deg_per_min": 0,
}


def hybrid(**keys):
    return rig(**SCENE | keys)


def close_the_loop(config, place, frames=3, **options):
    made = testbed.calibrate(config, place / "cal.h5")
    options = {"calibration": made, "frames": frames, "seed": 2} | options
    return testbed.online(config, place / "run.h5", **options).run()


def sinrs(result):
    return {name: figures.sinr_db for name, figures in result.estimators.items()}


@pytest.fixture(scope="module")
def looped(tmp_path_factory):
    place = tmp_path_factory.mktemp("looped")
    live = close_the_loop(hybrid(), place, frames=6)
    return Run(hybrid(), place / "cal.h5", place / "run.h5"), live


@pytest.mark.parametrize(
    "keys",
    [
        {"reference__angle_deg": 25},
        {"hybrid__subarrays": [[0, 2, 4, 6], [1, 3, 5, 7]]},
        {"hybrid__chains": 3, "hybrid__subarrays": [[7], [0, 1, 2, 3, 4], [5, 6]]},
        {"hybrid__gain_bits": 0, "hybrid__phase_bits": 1},
        {"emulator__front_end__phase_error_deg": 0, "emulator__front_end__gain_error_db": 0},
        {"emulator__front_end__delay_error_samples": 5},
        {"array__elements": 32, "hybrid__chains": 4},
    ],
    ids=["aside", "interleaved", "uneven", "one-bit", "ideal", "delayed", "32-into-4"],
)
def test_every_element_is_calibrated_through_the_chains(folder, keys):
    config = hybrid(**keys)
    made = testbed.calibrate(config, "cal.h5")
    phase_deg, gain_db = calibration_errors(calibration.load("cal.h5"), config)
    assert (phase_deg < 0.3, gain_db < 0.05, made.warnings) == (True, True, ())
    assert phase_deg < 4 * made.uncertainty["phase_deg"].max()
    assert np.median(made.snr_db) == pytest.approx(20, abs=1.5)


def test_a_bent_gain_law_and_reversed_shifters_are_measured_and_undone(folder):
    config = hybrid(emulator__hybrid__gain_exponent=1.5, emulator__hybrid__shifters_reversed=True)
    live, law = close_the_loop(config, folder), calibration.load("cal.h5").analog.law
    assert law.phase_sign == -1
    np.testing.assert_allclose(law.responses, law.levels**1.5, atol=0.01)
    assert sinrs(live)["auto"] > testbed.analyze("run.h5").bound.sinr_db - 1.5


def test_a_dead_element_is_named_and_left_out(folder):
    live = close_the_loop(hybrid(emulator__front_end__dead_channels=[0]), folder)
    made = calibration.load("cal.h5")
    assert made.status == ("dead", *["ok"] * 7)
    assert "Element 0 is dead" in made.warnings[0]
    assert sinrs(live)["auto"] > testbed.analyze("run.h5").bound.sinr_db - 1.5


def test_a_mirrored_chain_is_named_on_each_of_its_elements(folder):
    config = hybrid(emulator__front_end__mirrored_channels=[1])
    made = testbed.calibrate(config, "cal.h5")
    assert made.status == ("ok",) * 4 + ("mirrored",) * 4
    assert calibration_errors(made, config)[0] < 0.3


def test_a_spoilt_calibration_says_so(folder):
    made = testbed.calibrate(hybrid(emulator__reference__interferers_on=True), "cal.h5")
    assert "readings disagree" in " ".join(made.warnings)
    with pytest.raises(testbed.RunError, match=r"raise hybrid\.settle_s"):
        testbed.calibrate(hybrid(emulator__hybrid__settling_s=0.05), "early.h5")
    patient = hybrid(emulator__hybrid__settling_s=0.05, hybrid__settle_s=0.05)
    assert calibration_errors(testbed.calibrate(patient, "late.h5"), patient)[0] < 0.3


def test_the_loop_nulls_the_interferer_and_every_reader_reports_what_it_measured(looped):
    run, live = looped
    offline, replayed = testbed.analyze(run.capture), testbed.replay(run.capture)
    assert sinrs(live)["auto"] > max(offline.bound.sinr_db - 1, sinrs(live)["mrc"] + 6)
    assert offline.estimators["pbce-beam"].angles_deg[0] == pytest.approx(21, abs=0.5)
    for result in (live, offline, replayed):
        assert (result.frames, result.dwells) == (6, 8)
        assert {figures.basis for figures in result.estimators.values()} == {"measured"}
        assert sinrs(result) == pytest.approx(sinrs(live), abs=1e-6)
    assert "redicted" not in offline.verdict


def test_the_file_has_each_dwells_weights_as_the_array_took_them(looped):
    with Capture(looped[0].capture) as capture:
        header, frame = capture.header, capture[0]
    assert (header.elements, header.channels, len(frame.samples)) == (8, 2, 2)
    loaded = [b"ls", b"auto", b"pbce-beam", b"mrc", b"beam-sweep"]
    assert list(frame.dwells["estimator"]) == [b""] * 8 + loaded + [b"(sweep)"] * 8
    weights = frame.dwells["weights"]
    for steps in (np.abs(weights) * 31, np.angle(weights, deg=True) / (360 / 64)):
        np.testing.assert_allclose(steps, np.rint(steps), atol=1e-9)
    found = cli_json("inspect", looped[0].capture)
    assert (found["frames"], found["elements"], found["dwells"]) == (6, 8, 8)


def test_a_measured_figure_comes_from_its_own_dwell_and_never_from_the_truth(looped, folder, rng):
    shutil.copy(looped[0].capture, "run.h5")
    with h5py.File("run.h5", "r+") as file:
        del file["truth"]
        samples = file["samples"][()]
        dwells = samples.reshape(6, 2, 21, -1)
        dwells[:, :, 9] += 0.02 * rng.standard_normal(dwells[:, :, 9].shape)  # auto's.
        file["samples"][...] = samples
    before, after = sinrs(looped[1]), sinrs(testbed.analyze("run.h5"))
    assert after.pop("auto") < before.pop("auto") - 6
    assert after == pytest.approx(before, abs=1e-6)


@pytest.mark.slow
def test_the_reports_null_depths_are_the_same_without_the_truth(looped, folder):
    def nulls(page):
        testbed.analyze("run.h5", estimators="auto", report=page)
        tables = (folder / page).read_text().split("<table")
        return next(table for table in tables if "computed gain at" in table).split("</table")[0]

    shutil.copy(looped[0].capture, "run.h5")
    informed = nulls("informed.html")
    with h5py.File("run.h5", "r+") as file:
        del file["truth"]
    assert nulls("blind.html") == informed


def test_what_was_not_loaded_is_marked_predicted_and_is_near_the_measurement(looped, folder):
    run, live = looped
    other = testbed.analyze(run.capture, paths=7, csv="t.csv")
    assert {figures.basis for figures in other.estimators.values()} == {"predicted"}
    assert other.verdict.startswith("Predicted, not measured.")
    assert sinrs(other) == pytest.approx(sinrs(live), abs=0.6)
    assert (folder / "t.csv").read_text().count(",predicted") == 5
    mixed = cli("analyze", run.capture, "--estimators=auto,pbce-id", "--workers=1", "--all").stdout
    rows = [line.split() for line in mixed.splitlines() if "±" in line[:60]]
    assert [(row[0], row[-1]) for row in rows] == [("pbce-id", "predicted"), ("auto", "emulated")]


@pytest.mark.slow
def test_an_open_capture_predicts_and_its_report_says_so(looped, folder):
    testbed.capture(hybrid(), "run.h5", calibration=looped[0].calibration, frames=2, seed=1)
    result = testbed.analyze("run.h5", dwells=4, report="open.html")
    assert (result.dwells, list(sinrs(result))) == (
        4,
        ["ls", "auto", "pbce-beam", "pbce-id", "mrc", "beam-sweep"],
    )
    assert "patterns that would be loaded" in (folder / "open.html").read_text()
    assert cli_json("replay", "run.h5")["estimators"]["auto"]["basis"] == "predicted"
    pooled = testbed.analyze([looped[0].capture, "run.h5"], estimators="ls")
    assert pooled.estimators["ls"].basis == "partly predicted"
    assert "Lower --dwells" in refusal("analyze", "run.h5", "--dwells=9")
    assert "no per-element snapshots" in refusal("analyze", "run.h5", "--estimators=pbce-gae")


@pytest.mark.parametrize(
    "keys",
    [
        {"emulator__front_end__phases_on_connect": "random"},
        {"link__pilots": "muted"},
        {"emulator__user__rays": 3, "emulator__scene__bearings_deg": None},
        {"array__positions_m": [[x * 0.0053, (x % 3) * 0.002] for x in range(8)]},
        {"hybrid__gain_bits": 0, "hybrid__phase_bits": 4},
        {"array__elements": 32, "hybrid__chains": 4},
    ],
    ids=["relocked", "muted", "redrawn", "placed", "phase-only", "32-into-4"],
)
@pytest.mark.slow
def test_the_loop_holds_on_other_rigs(folder, keys):
    live = close_the_loop(hybrid(**keys), folder, estimators="auto")
    assert sinrs(live)["auto"] > testbed.analyze("run.h5").bound.sinr_db - 1.5


def test_a_check_under_a_strong_interferer_is_discarded(looped, folder):
    config = hybrid(emulator__reference__interferers_on=True, emulator__scene__rot_db=25)
    options = {"calibration": looped[0].calibration, "frames": 3, "seed": 1}
    live = testbed.online(config, "run.h5", **options).run()
    assert live.events == {"check-failed": 2}
    assert sinrs(live)["pbce-beam"] > 12


def test_with_no_user_the_nulls_are_measured_for_a_virtual_one(folder):
    live = close_the_loop(hybrid(link__source="none"), folder)
    offline = testbed.analyze("run.h5")
    assert offline.captures[0].virtual_user.angle_deg == 0
    assert sinrs(offline) == pytest.approx(sinrs(live), abs=0.01)
    assert 19.5 > sinrs(live)["auto"] > max(17, sinrs(live)["mrc"] + 6)  # 10 dB on 8 elements.


@pytest.mark.slow
def test_without_a_calibration_the_loop_still_runs_and_warns(folder):
    live = testbed.online(hybrid(hybrid__dwells=16), "run.h5", frames=3, seed=1).run()
    assert "NO CALIBRATION" in live.warnings[0]
    assert sinrs(live)["auto"] > sinrs(live)["mrc"] + 3


@pytest.mark.slow
def test_a_missing_user_ends_the_capture_with_a_message(folder):
    with pytest.raises(testbed.RunError, match="No frame of the user"):
        testbed.capture(hybrid(emulator__user__snr_db=-60, hybrid__dwells=2), "run.h5", frames=1)


def test_a_script_gets_both_stages(looped, folder):
    options = {"calibration": looped[0].calibration, "frames": 1, "estimators": "auto"}
    with testbed.online(hybrid(), "run.h5", **options) as session:
        estimate = next(one for one in session if one.estimator == "auto")
    with Capture("run.h5") as capture:
        row = capture[0].dwells[8]
    np.testing.assert_allclose(estimate.analog_weights, row["weights"])
    np.testing.assert_allclose(estimate.raw_weights, row["digital"])


def test_export_and_recovery_keep_the_weights(looped, folder):
    path = looped[0].capture
    testbed.export(path, "run.mat")
    testbed.export(path, "run.sigmf")
    exported = io.loadmat("run.mat")
    with Capture(path) as capture:
        np.testing.assert_array_equal(exported["samples"], capture.read())
        np.testing.assert_array_equal(
            exported["weights_imag"][21:42], capture[1].dwells["weights"].imag
        )
    assert "without their weights" in refusal("import", "run.sigmf", "--out=back.h5")
    assert "need their weights" in refusal("export", path, "--out=run.npy")
    (folder / "cut.h5").write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    assert 0 < testbed.recover("cut.h5", "mended.h5").frames < 6
    assert testbed.analyze("mended.h5").estimators["auto"].basis == "measured"


def test_hybrid_and_digital_files_are_not_mixed_up(looped, run, folder):
    ours = looped[0]
    assert "that is digital" in refusal("analyze", ours.capture, f"--calibration={run.calibration}")
    assert "one is digital" in refusal("analyze", run.capture, f"--calibration={ours.calibration}")
    assert "subarrays" in refusal("analyze", ours.capture, run.capture)
    assert "no dwells" in refusal("analyze", run.capture, "--dwells=2")
    assert "Use pbce-gae" in refusal("analyze", run.capture, "--estimators=pbce-beam")
    assert "without --from" in refusal("calibrate", f"--from={ours.capture}", "--reference-angle=0")
    for path, version in ((ours.capture, 2), (ours.calibration, 2), (run.capture, 1)):
        with h5py.File(path) as file:
            assert file.attrs["version"] == version


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[hybrid]", "give chains"),
        ("[hybrid]\nchains = 5", "do not divide evenly"),
        ("[hybrid]\nsubarrays = [[0, 1], [1, 2]]", "each element from 0 to 31 once"),
        ("[hybrid]\nchains = 16\ndwells = 64", "fewer dwells"),
        ("[hybrid]\nchains = 2\n[radio]\nchannels = [0, 1, 2]", "each of the subarrays"),
        ('[hybrid]\nchains = 2\n[radio]\nbackend = "iio"\nmodel = "phaser"', "init phaser"),
    ],
)
def test_a_wrong_layout_is_explained(folder, text, words):
    (folder / "testbed.toml").write_text(text)
    assert words in refusal("capture")
