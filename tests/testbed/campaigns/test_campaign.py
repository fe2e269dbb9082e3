"""A whole experiment in one command."""

import csv
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import testbed
from testbed.campaigns import bench
from testbed.cli import app
from testbed.radios.emulated import EmulatedRadio
from testbed.report import campaign_figures
from tests.support import cli, cli_json, preset, refusal, small_rig

ROT = "emulator.scene.rot_db"
QUICK = {"frames": 3, "seed": 1, "estimators": "ls,fml"}
FLAGS = ("--set", "array.elements=4", "--frames", 3, "--estimators", "fml", "--out", "c")


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(campaign_figures, "plots", lambda campaign: ())
    monkeypatch.setattr("testbed.report.html.data_uri", lambda figure: "")


@pytest.mark.slow
def test_a_campaign_writes_every_kind_of_file_and_stored_captures_give_the_same(folder):
    steady = ("--set", "emulator.scene.fading=false", "--set", "array.elements=8", "--seed", 1)
    options = ("--frames", 10, "--estimators", "ls,fml", "--out", "c")
    points = cli_json("campaign", "--vary", f"{ROT}=0,20 dB", *steady, *options)["points"]
    assert [point["settings"] for point in points] == [{ROT: 0}, {ROT: 20}]
    assert [point["rot_db"] for point in points] == pytest.approx([0, 20], abs=2)
    alone = cli_json("analyze", points[1]["capture"], "--estimators", "ls,fml")
    assert points[1]["estimators"]["fml"]["throughput"] == alone["estimators"]["fml"]["throughput"]
    assert len(list(Path("c").glob("cal-*.h5"))) == 1
    assert len(list(Path("c/figures").glob("*.pdf"))) == 2
    assert "mulated" in Path("c/report.html").read_text(encoding="utf-8")
    rows = list(csv.DictReader(Path("c/campaign.csv").read_text(encoding="utf-8").splitlines()))
    assert [(row[ROT], row["estimator"]) for row in rows][1:3] == [("0.0", "fml"), ("20.0", "ls")]
    later = testbed.campaign_from([p["capture"] for p in points], "d", estimators="ls,fml").points
    for first, second in zip(points, later, strict=True):
        assert first["settings"] == second["settings"]
        assert first["estimators"]["ls"]["rate"] == second["estimators"]["ls"]["rate"]


@pytest.mark.slow
def test_a_grid_calibrates_again_only_when_the_radio_changes(folder):
    vary = {"radio.gain_db": [0, 6], "emulator.scene.signal": ["gaussian", "qam"]}
    result = testbed.campaign(small_rig(), "c", vary=vary, **QUICK)
    assert (len(result.points), result.failures) == (4, [])
    assert len(list(Path("c").glob("cal-*.h5"))) == 2


@pytest.mark.usefixtures("no_figures")
def test_an_interrupted_campaign_resumes_and_loses_nothing(folder):
    def stop(task, done, total):
        if task.startswith("Point 2 of 2: capturing") and done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="resume"):
        testbed.campaign(small_rig(), "c", vary={ROT: [0, 10]}, progress=stop, **QUICK)
    before = {path: path.stat().st_mtime_ns for path in Path("c/point-001").iterdir()}
    result = testbed.campaign(small_rig(), "c", vary={ROT: [0, 10]}, **QUICK)
    assert (result.resumed, result.points[1]["frames"]) == (1, 3)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert testbed.inspect("c/point-002/unfinished-1.h5").frames == 2
    with pytest.raises(testbed.InputError, match="other points"):
        testbed.campaign(small_rig(), "c", vary={ROT: [0, 20]}, **QUICK)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_it_goes_on_past_a_point_that_fails(folder):
    # Four interferers would fill the four elements, and leave the SINR's sign to chance.
    scene = ("--set", "emulator.scene.interferers=1", "--seed", 1)
    result = cli("campaign", "--vary", "emulator.user.snr_db=-70,10", *scene, *FLAGS)
    assert (result.exit_code, "1 of 2 points failed" in result.output) == (1, True)
    failed, sound = json.loads(Path("c/campaign.json").read_text())["points"]
    assert "No frame" in failed["error"]
    assert sound["estimators"]["fml"]["sinr_db"] > 0


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--vary", "array.elements=8,1"], "array.elements = 1"),
        (["--vary", "emulator.rot_db=1,2"], "Did you mean emulator.scene.rot_db"),
        (["--vary", f"{ROT}=10,10 dB"], "twice"),
        (["--vary", ROT], "not understood"),
        (["--vary", f"{ROT}="], "0 points"),
        (["--vary", "analysis.snapshots=2,999"], "pilots give"),
        (["--vary", "analysis.snapshots=2", "--snapshots", 3], "override"),
        (["--vary", f"{ROT}=1", "--set", "reference.source=none"], "--calibration"),
        ([], "needs --vary"),
    ],
)
def test_every_point_is_checked_before_anything_transmits(folder, monkeypatch, words, said):
    monkeypatch.setattr(EmulatedRadio, "transmit", pytest.fail)
    assert said in refusal("campaign", *words, *FLAGS)
    assert not Path("c").exists()


def test_a_gain_that_the_board_lacks_is_refused_before_it_is_opened(folder, monkeypatch):
    monkeypatch.setattr(bench, "calibrate", pytest.fail)
    with pytest.raises(testbed.InputError, match="transmit_gain_db"):
        testbed.campaign(preset("ad9361"), "c", vary={"link.transmit_gain_db": [-20, 20]})


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_it_waits_at_each_label_and_the_labels_stay_text(folder):
    words = ["campaign", "--points", "=1+1,<b>right", *map(str, FLAGS)]
    unattended = CliRunner().invoke(app, words, input="\n")
    assert (unattended.exit_code, "resume" in unattended.output) == (1, True)
    assert not Path("c/point-002/run.h5").exists()
    assert CliRunner().invoke(app, words, input="\n").exit_code == 0
    assert "<b>right" not in Path("c/report.html").read_text(encoding="utf-8")
    assert "\n'=1+1," in Path("c/campaign.csv").read_text(encoding="utf-8")
    later = testbed.campaign_from(sorted(Path("c").glob("*/run.h5")), "d", estimators="fml")
    assert later.points[1]["settings"] == {"point": "<b>right"}


@pytest.mark.usefixtures("no_figures")
def test_an_imported_capture_stands_beside_an_emulated_one_by_name(run, folder):
    testbed.export(run.capture, "rx.npy")
    testbed.import_recording("rx.npy", "rx.h5", config=run.config)
    words = "--estimators", "ls", "--windows", 5, "--calibration", run.calibration, "--out", "c"
    result = cli("campaign", "rx.h5", run.capture, *words)
    assert (result.exit_code, "Emulated, and not" in result.output) == (0, True)
    assert "NO CALIBRATION" not in result.output


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_an_nr_campaign_shows_what_was_decoded(folder):
    cli("init", "nr")
    words = "--set", "emulator.user.snr_db=10", "--set", "emulator.scene.rot_db=0"
    rows = cli("campaign", "--vary", "nr.mcs=0,28", *words, *FLAGS).output.splitlines()
    assert [row.split()[2] for row in rows if row.split()[1:2] == ["fml"] and "%" in row] == [
        "0.0%",
        "100.0%",
    ]
