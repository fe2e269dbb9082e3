"""A sweep varies any one setting beside the ROT and T, and takes ranges."""

import shlex

import numpy as np
import pytest

import testbed
from analysis.options import ranged
from tests.support import cli, cli_json, refusal

SMALL = {
    "rot_db": 10,
    "snapshots": 4,
    "trials": 3,
    "interferers": 1,
    "rays": 1,
    "estimators": "fml",
}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:5:20", [0, 5, 10, 15, 20]),
        ("1:3,8", [1, 2, 3, 8]),
        ("0.3:-0.1:0", [0.3, 0.2, 0.1, 0]),
        (" -10 : 4 : -3", [-10, -6]),
    ],
)
def test_a_range_is_written_out_exactly(text, values):
    assert list(map(float, ranged(text))) == values


@pytest.mark.parametrize("text", ["0:20:5", "0:0:5", "5:1:0", "0:1e-9:1"])
def test_a_range_that_leads_nowhere_is_refused(folder, text):
    for flag in ("--rot", "--user-snr"):
        assert "first:step:last" in " ".join(refusal("sweep", f"{flag}={text}").split())


@pytest.mark.parametrize(
    ("name", "values"),
    [("user_snr_db", np.array([0, 10])), ("elements", [4, 8]), ("panel", "2x2,3x2")],
)
def test_each_value_gives_what_a_sweep_of_its_own_does(folder, monkeypatch, name, values):
    monkeypatch.setattr("testbed.procedures.sweep._write_outputs", lambda *_: None)
    both = testbed.sweep("both", **SMALL, **{name: values})
    last = both.varied[name][1]
    assert both.cells[1] == testbed.sweep("one", **SMALL, **{name: last}).cells[0] | {name: last}
    assert both.cells[0]["optimal_rate"] < both.cells[1]["optimal_rate"]
    assert cli_json(*shlex.split(both.command)[1:], "--out=again")["cells"] == both.cells


def test_the_varied_setting_reaches_the_table_the_csv_and_the_figures(folder):
    words = "--rot=10 --snapshots=4 --trials=2 --elements=4 --estimators=ls --workers=1 --out=a"
    assert (
        "User's SNR (dB)" in cli("sweep", "--user-snr=0:10:20 dB", *words.split(), "--all").stdout
    )
    assert ",user_snr_db" in (folder / "a/sweep.csv").read_text()
    assert list((folder / "a/figures").glob("throughput-against-user*SNR*.pdf"))
    assert "one setting" in refusal("sweep", "--user-snr=0,1", "--rays=1,2")
