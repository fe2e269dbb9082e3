"""Every command that compares estimators returns a `Result`, which is read in one way."""

import csv
import io

import pytest

import testbed
from testbed.results import tables

NAMES = ["ls", "fml"]
COMMANDS = {
    "analyze": lambda run, out: testbed.analyze(run.capture, estimators=NAMES),
    "replay": lambda run, out: testbed.replay(run.capture, estimators=NAMES),
    "campaign": lambda run, out: testbed.campaign_from(run.capture, out, estimators=NAMES),
    "sweep": lambda run, out: testbed.sweep(out, estimators=NAMES, trials=8, elements=16),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_comparisons_the_table_and_the_csv_file_agree(command, run, tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda sweep: [])
    monkeypatch.setattr("testbed.report.campaign_figures.plots", lambda campaign: [])
    result = COMMANDS[command](run, tmp_path / "out")
    assert isinstance(result, testbed.Result)
    assert result.names == result.leading() == NAMES
    figures = [one for point in result.comparisons for one in point.estimators.values()]
    assert len(figures) == (16 if command == "sweep" else 2)
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [float(row["throughput"]) for row in rows] == [one.throughput for one in figures]
    _, *printed = tables.by_estimator(result, NAMES, [tables.SINR])
    assert [row[-1] for row in printed] == [f"{float(row['sinr_db']):.1f}" for row in rows]
