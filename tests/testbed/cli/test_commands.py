import re
import shutil
import signal
import textwrap

import h5py
import numpy as np
import pytest

from analysis.numerics import complex_normal
from captures import Capture
from tests.support import cli, cli_json, refusal, start, wait_for, write_channels

RAW = ("--sample-rate", "1 MHz", "--carrier", "1e9", "--spacing", "15 cm")
SMALL = "[array]\nelements = 4\n[emulator.scene]\ninterferers = 1\n"


@pytest.mark.slow
def test_the_demo_compares_and_writes_its_report(folder):
    result = cli("demo")
    assert result.exit_code == 0
    page = (folder / "testbed-demo" / "report.html").read_text()
    assert sum(len(textwrap.wrap(line, 80)) or 1 for line in result.stdout.splitlines()) <= 30
    for text in (result.stdout, page):
        assert "PBCE beats LS, but only draws with the best baseline: pbce-gae gives" in text
        assert "With all 48 snapshots in place of 4, the baseline fml gives 3.9" in text
    assert "Too close to call: pbce-gae gives" in page
    assert re.search(r"paper is ls: .{30,50}\(ahead by 2", page)
    assert re.search("Each block holds 48 snapshots.* more than any estimator gets from 4", page)
    assert re.search(r"auto-pooled is (not clearly )?ahead of the best baseline", page)
    assert "already exists" in refusal("demo", "--out", "testbed-demo")


def test_the_commands_chain_and_say_which_rig_they_use(folder):
    assert "emulated 32-element rig" in cli("calibrate", "--out", "first.h5").stderr
    assert cli("init").exit_code == 0
    channels = cli_json("calibrate")["channels"]
    assert len(channels) == 32
    assert channels[0].items() >= {"gain_db": 0, "delay_samples": 0, "status": "ok"}.items()
    assert "testbed.toml" in cli("capture", "--calibration=cal.h5", "--frames=1", "--seed=4").stderr
    result = cli_json("analyze", "run.h5", "--estimators", "LS, pbce-gae", "--snapshots", 16)
    assert (result["frames"], list(result["estimators"])) == (1, ["ls", "pbce-gae"])
    assert {"rate", "throughput", "sinr_db", "outage", "angles_deg"} <= set(
        result["estimators"]["pbce-gae"]
    )


def test_calibrating_from_an_imported_tone(rng, folder):
    tone = np.outer([1, 2j, -0.5], np.exp(0.3j * np.arange(900))) + 0.01 * complex_normal(
        rng, 3, 900
    )
    cli_json("import", *write_channels(folder, tone), *RAW, "--out", "ref.h5")
    assert "--reference-angle" in refusal("calibrate", "--from", "ref.h5")
    second = cli_json("calibrate", "--from", "ref.h5", "--reference-angle", 0)["channels"][1]
    assert (second["gain_db"], second["phase_deg"]) == pytest.approx((6.02, 90), abs=0.1)
    assert second["delay_samples"] is None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.h5"], "does not exist"),
        (["half.h5"], "truncated"),
        (["text.h5"], "not a capture"),
        (["foreign.h5"], "another tool's"),
        (["cal.h5"], "calibration, not a capture"),
        (["nan.h5"], "NaN"),
        (["zero.h5"], "all zero"),
        (["run.h5", "--calibration", "other.h5"], "4 elements"),
        (["run.h5", "--calibration", "run.h5"], "not a calibration"),
        (["run.h5", "--paths", 9], "1 to 7 paths"),
        (["run.h5", "--snapshots", 49], "at most 48"),
        (["run.h5", "--snapshots", 0], "--snapshots is 0"),
        (["run.h5", "--estimators", "musik"], "pbce-music"),
        (["run.h5", "--report", "text.h5"], "already exists"),
        (["run.h5", "--csv", "nowhere/a.csv"], "no folder"),
    ],
)
def test_bad_input_to_analyze_is_named_and_nothing_changes(run, folder, words, message):
    for name in ("run.h5", "nan.h5", "zero.h5"):
        shutil.copy(run.capture, name)
    shutil.copy(run.calibration, "cal.h5")
    (folder / "half.h5").write_bytes(run.capture.read_bytes()[:600_000])
    (folder / "text.h5").write_text("hello")
    h5py.File("foreign.h5", "x").close()
    with h5py.File("nan.h5", "r+") as nan, h5py.File("zero.h5", "r+") as zero:
        nan["samples"][10, 2, 500], zero["samples"][...] = np.nan, 0
    (folder / "testbed.toml").write_text(SMALL)
    cli("calibrate", "--out", "other.h5")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert message in refusal("analyze", "--estimators=ls", *words)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("command", ["init", "calibrate", "capture"])
def test_an_existing_output_is_kept(folder, command):
    (folder / "mine").write_text("precious")
    assert "already exists" in refusal(command, "--out", "mine")
    assert (folder / "mine").read_text() == "precious"


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "Sample 0 of"), (0, "Every sample is zero")]
)
def test_unusable_samples_are_not_imported(folder, value, message):
    files = write_channels(folder, np.full((2, 500), value))
    assert message in refusal("import", *files, *RAW, "--out", "a.h5")
    assert sorted(folder.iterdir()) == files


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_capture_is_readable_while_it_grows_and_after_a_signal(folder, number):
    def frames():
        with Capture("run.h5") as capture:
            return len(capture)

    (folder / "testbed.toml").write_text(SMALL)
    with start("capture", "--duration", 60, "--seed", 1) as process:
        wait_for(lambda: (folder / "run.h5").exists() and frames() >= 5)
        seen = frames()
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1]
    with Capture("run.h5") as capture:
        assert capture.complete == (number != signal.SIGKILL) == (process.returncode == 0)
    assert cli_json("analyze", "run.h5", "--estimators", "ls")["frames"] >= seen


def test_the_version_and_the_manual():
    assert cli("--version").output.startswith("sdr-testbed 0.")
    assert "Campaigns" in cli("docs").output
    assert "--vary" in cli("docs", "campaign").output
    assert "The pages are" in refusal("docs", "../README")
