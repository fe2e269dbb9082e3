import csv
import json
import re
import subprocess
import sys
import threading
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

import analysis
import testbed
from analysis.estimators import BUILT_IN, MODULES
from testbed.config import estimators
from testbed.runners import batches
from tests.support import cli, cli_json, preset, refusal, start

ROOT = Path(__file__).parents[3]
EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/estimators.md").read_text(), re.S)
MINE = """
import numpy as np
print("loading")
def raised(snapshots, noise_power):
    print("working")
    values, vectors = np.linalg.eigh(snapshots @ snapshots.conj().T / snapshots.shape[1])
    snapshots[:] = 0
    return (vectors * np.maximum(values, noise_power)) @ vectors.conj().T
def flat(snapshots, noise_power): return np.ones(3)
def nan(snapshots, noise_power): return np.full((8, 8), np.nan)
def skew(snapshots, noise_power): return snapshots @ snapshots.T
def nothing(snapshots, noise_power): pass
def broken(snapshots, noise_power): return 1 / 0
def leaves(snapshots, noise_power): raise SystemExit
def fml(snapshots, noise_power): pass
"""


@pytest.fixture
def mine(folder):
    (folder / "mine.py").write_text(MINE)


def raised(snapshots, noise_power):
    values, vectors = np.linalg.eigh(snapshots @ snapshots.conj().T / snapshots.shape[1])
    return (vectors * np.maximum(values, noise_power)) @ vectors.conj().T


@pytest.mark.slow
def test_the_manuals_examples_reach_the_json_and_the_report(run, folder):
    (folder / "mine.py").write_text(EXAMPLES[0] + EXAMPLES[1])
    names = "fml,mine.py:tapered,mine.py:RUNNING"
    result = cli_json("analyze", run.capture, "--estimators", names, "--report", "a.html")
    assert re.search(r"tapered gives [\d.]+, against [\d.]+ for \w+ \(behind by", result["verdict"])
    assert result["estimators"]["running"]["throughput"] > 0
    assert "<td>tapered</td>" in (folder / "a.html").read_text()


@pytest.mark.parametrize("command", ["analyze", "replay", "sweep"])
@pytest.mark.usefixtures("mine")
def test_a_copy_of_fml_gets_fmls_figures_and_its_prints_harm_nothing(run, command, monkeypatch):
    monkeypatch.setattr(batches, "WORTH_WORKERS_S", 0)
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda sweep: ())
    where = ["--rot=10", "--snapshots=4", "--trials=30"] if command == "sweep" else [run.capture]
    result = cli_json(command, *where, "--estimators=mine.py:raised,fml")
    copy, fml = (result["cells"][0] if command == "sweep" else result)["estimators"].values()
    for key in ("throughput", "rate", "lead_over_best_baseline_ci"):
        assert copy[key] == pytest.approx(fml[key], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py:flat", "In frame 0: The estimator flat returned shape (3,). Return a (8, 8)"),
        ("mine.py:nan", "In frame 0: The estimator nan returned NaN"),
        ("mine.py:skew", "not Hermitian"),
        ("mine.py:nothing", "returned None"),
        ("mine.py:broken", "broken raised ZeroDivisionError (division by zero) at line 13 of"),
        ("mine.py:leaves", "leaves raised SystemExit"),
        ("mine.py:fml", "a built-in one's name"),
        ("mine.py:absent", "has no function 'absent'"),
        ("mine.py:np", "is not a function"),
        ("mine.py", "Name the function"),
        ("other.py:f", "cannot be read"),
        ("no.such.module:f", "cannot be loaded"),
    ],
)
@pytest.mark.usefixtures("mine")
def test_mistakes_are_named(run, folder, name, message):
    assert message in refusal("analyze", run.capture, "--estimators", name, "--per-block=a.csv")
    assert not (folder / "a.csv").exists()


@pytest.mark.usefixtures("mine")
@pytest.mark.slow
def test_online_a_failing_estimator_costs_no_frame_and_the_file_names_no_code(run, folder):
    (folder / "testbed.toml").write_text("array.elements = 8")
    words = ["capture", "--online", "--frames=6", "--json", "--seed=1"]
    with start(*words, "--estimators=mine.py:raised,mine.py:broken,fml") as process:
        printed, told = process.communicate()
    result = json.loads(printed)
    assert (result["frames"], list(result["estimators"])) == (6, ["raised", "fml"])
    assert "The estimator broken raised ZeroDivisionError" in told
    assert "Traceback" not in told
    assert list(testbed.analyze("run.h5").estimators) == ["fml"]


@pytest.mark.usefixtures("mine")
def test_no_file_can_have_code_loaded(run, folder):
    (folder / "evil.py").write_text("open('ran', 'w')\nf = print")
    (folder / "testbed.toml").write_text('analysis.estimators = ["evil.py:f"]')
    assert "never loaded because a file says so" in refusal("capture")
    stored = run.config.analysis.model_copy(update={"estimators": ("evil.py:f", "ls")})
    testbed.capture(run.config.model_copy(update={"analysis": stored}), "a.h5", frames=2)
    assert list(testbed.analyze("a.h5").estimators) == ["ls"]
    assert not (folder / "ran").exists()


@pytest.mark.slow
def test_a_notebooks_function_runs_online_and_on_a_cluster(run, tmp_path):
    distributed = pytest.importorskip("distributed")
    cell = {"__name__": "__main__"}
    exec(EXAMPLES[0], cell)
    named = {"estimators": ["fml", cell["tapered"]]}
    live = testbed.online(run.config, tmp_path / "a.h5", frames=3, seed=1, **named).run()
    assert live.estimators["tapered"].estimates >= 2
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "processes": True}
    with distributed.LocalCluster(**options) as cluster:
        far = testbed.analyze(run.capture, scheduler=cluster.scheduler_address, **named)
    near = testbed.analyze(run.capture, **named)
    assert far.estimators["tapered"].rate == pytest.approx(near.estimators["tapered"].rate)


def test_one_that_cannot_travel_works_here_and_says_so_online(run, tmp_path):
    lock = threading.Lock()

    def locked(snapshots, noise_power):
        with lock:
            return raised(snapshots, noise_power)

    assert testbed.analyze(run.capture, estimators=locked).estimators["locked"].rate > 1
    with pytest.raises(testbed.InputError, match="cannot be sent"):
        testbed.online(run.config, tmp_path / "a.h5", estimators=locked).run()


def test_an_installed_estimator_is_known_by_its_entry_point(run, monkeypatch):
    point = metadata.EntryPoint("theirs", f"{__name__}:raised", estimators.ENTRY_POINTS)
    monkeypatch.setattr(estimators, "installed", lambda: {"theirs": point})
    assert list(cli_json("analyze", run.capture, "--estimators=theirs")["estimators"]) == ["theirs"]


def test_a_sweep_is_not_resumed_with_changed_code(folder, monkeypatch):
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda sweep: ())
    words = ["sweep", "--rot=0", "--snapshots=2", "--trials=4", "--estimators=ls,mine.py:tapered"]
    (folder / "mine.py").write_text(EXAMPLES[0])
    assert "tapered against toeplitz: " in cli(*words, "--out=a", "--all").stdout
    (folder / "mine.py").write_text(EXAMPLES[0].replace("0.01", "0.02"))
    assert "other settings or estimators" in refusal(*words, "--out=a")


def test_on_a_hybrid_array_it_gets_the_dwells_or_is_refused(tmp_path):
    def white(slot):
        slot.memory["frames"] = slot.memory.get("frames", 0) + 1
        assert slot.memory["frames"] != 2
        return [np.eye(slot.dwells.beams.shape[2])]

    own = analysis.Estimator("white_under_a_name_that_is_long", "", on_dwells=white, remembers=True)
    config, path = preset("hybrid", array__elements=8, hybrid__chains=2), tmp_path / "a.h5"
    result = testbed.online(config, path, frames=3, seed=1, estimators=[own]).run()
    figures = result.estimators[own.name]
    assert (result.frames, figures.estimates, figures.skipped) == (3, 2, 1)
    assert figures.basis == "measured"
    with pytest.raises(analysis.AnalysisError, match="raised cannot work on a hybrid array"):
        testbed.analyze(path, estimators=raised)


def test_each_blocks_results_agree_in_every_form(run, folder):
    result = testbed.analyze(run.capture, estimators="fml,mrc", per_block=True)
    for command in ("analyze", "replay"):
        cli_json(command, run.capture, "--estimators=fml,mrc", "--per-block", f"{command}.csv")
    assert (folder / "analyze.csv").read_text() == (folder / "replay.csv").read_text()
    with (folder / "analyze.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["sinr_db"]) for row in rows] == result.per_block["sinr_db"]
    assert [(row["frame"], row["block"]) for row in rows[-3:]] == [("11", "0"), *[("11", "1")] * 2]
    own = []
    for block in testbed.blocks(run.capture):
        level = np.sqrt(block.noise_power)
        covariance = raised(block.snapshots / level[:, None], 1) * np.outer(level, level)
        own.append(block.sinr_db(np.linalg.solve(covariance, block.user_channel)))
    assert np.maximum(own, -99) == pytest.approx(result.per_block["sinr_db"][::2])
    assert np.maximum(own, -25).mean() == pytest.approx(result.estimators["fml"].sinr_db)


def test_a_users_analysis_py_is_named_as_the_cause(folder):
    (folder / "analysis.py").write_text("import testbed\ntestbed.Config()")
    done = subprocess.run([sys.executable, "analysis.py"], capture_output=True, text=True)
    assert "analysis.py hides sdr-testbed's own package analysis" in done.stderr


def test_only_its_own_file_spells_an_estimators_name():
    sources = [path for name in ("analysis", "testbed") for path in (ROOT / name).rglob("*.py")]
    # Matplotlib's "auto" and that of NR's --snapshots-from are not the estimator's name.
    texts = {
        path: re.sub('"auto"' if path.parent.name == "nr" else '(aspect|nbins)="auto"', "", text)
        for path, text in ((path, path.read_text()) for path in sources)
    }
    for name, module in zip(BUILT_IN, MODULES, strict=True):
        quoted = {path.stem for path in sources if f'"{name}"' in texts[path]}
        assert quoted - {"__init__"} == {module}
