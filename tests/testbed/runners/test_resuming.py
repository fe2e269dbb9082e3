"""A resumed run never mixes old and new, and every result says what made it."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import analysis
import testbed
from testbed.runners.folder_lock import sole_use
from tests.support import quick_rig, rig

NET = """
import numpy as np
import helper
W = np.load("weights.npy")
open("loads", "a").write("x")
def learned(y, noise, floor=1):
    return helper.SHARE * W[0] * y @ y.conj().T / y.shape[1] + floor * np.eye(len(y))
"""
SWEEP = {"rot_db": 20, "snapshots": 4, "trials": 2, "elements": 4, "interferers": 1, "rays": 1}
CHANGES = {
    "weights": lambda: np.save("weights.npy", [0.99]),
    "module": lambda: Path("helper.py").write_text("SHARE = 2"),
}


@pytest.fixture
def net(folder, monkeypatch):
    monkeypatch.setattr("testbed.procedures.sweep._write_outputs", lambda *_: None)
    monkeypatch.setattr("testbed.report.campaign_page.campaign_files", lambda _: [])
    Path("net.py").write_text(NET)
    Path("helper.py").write_text("SHARE = 1")
    np.save("weights.npy", [1.0])
    return "net.py:learned"


def campaign(out="study", **more):
    config = more.pop("config", quick_rig(reference__samples=1024))
    vary = {"emulator.scene.rot_db": [10]}
    return testbed.campaign(config, out, vary=vary, frames=2, seed=1, **more)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_sweep_refuses_a_changed_model_by_name_in_the_same_process(net, change):
    first = testbed.sweep("a", estimators=net, **SWEEP)
    assert testbed.sweep("a", estimators=net, **SWEEP).resumed == 1
    change()
    with pytest.raises(testbed.InputError, match="learned gave other answers"):
        testbed.sweep("a", estimators=net, **SWEEP)
    assert testbed.sweep("b", estimators=net, **SWEEP).cells != first.cells


def test_a_campaign_analyzes_a_stale_point_again_and_keeps_its_capture(net):
    first, capture = campaign(estimators=net), Path("study/point-001/run.h5")
    samples = capture.read_bytes()
    assert campaign(estimators=net).resumed == 1
    np.save("weights.npy", [0.0])
    again = campaign(estimators=net)
    assert (again.resumed, capture.read_bytes()) == (0, samples)
    sinrs = [one.comparisons[0].estimators["learned"].sinr_db for one in (first, again)]
    assert sinrs[1] == testbed.analyze(capture, estimators=net).estimators["learned"].sinr_db
    assert sinrs[1] < sinrs[0]
    assert capture.with_name("stale-1.json").exists()


def test_a_point_from_another_release_is_analyzed_again(net):
    campaign(estimators="ls")
    stored = Path("study/point-001/result.json")
    result = json.loads(stored.read_text())
    del result["made_with"]
    stored.write_text(json.dumps(result))
    assert [campaign(estimators="ls").resumed for _ in range(2)] == [0, 1]


def test_a_campaign_refuses_another_calibration_or_file_of_paths(net, rng):
    config = quick_rig(
        reference__samples=1024, emulator__scene__channel="paths.npz", emulator__scene__rays=3
    )

    def write_paths():
        np.savez("paths.npz", gains=rng.standard_normal((9, 4, 2)) + 0j, delays_s=np.zeros((9, 2)))

    write_paths()
    testbed.calibrate(config, "cal.h5")
    campaign(config=config, estimators="ls")
    with pytest.raises(testbed.InputError, match="another --calibration"):
        campaign(config=config, estimators="ls", calibration="cal.h5")
    write_paths()
    with pytest.raises(testbed.InputError, match=r"another paths\.npz"):
        campaign(config=config, estimators="ls")


def test_weights_that_an_older_model_loaded_are_not_passed_off_as_the_new_ones(folder):
    def mine(level):
        return analysis.Estimator("mine", "", on_dwells=lambda slot: [level * np.eye(4)])

    config = rig(array__elements=4, hybrid__chains=2, hybrid__dwells=2, emulator__user__snr_db=20)
    testbed.online(config, "run.h5", estimators=[mine(1)], frames=1, seed=1).run()
    results = (testbed.analyze("run.h5", estimators=[mine(level)]) for level in (1, 9))
    assert [one.estimators["mine"].basis for one in results] == ["measured", "predicted"]


def test_two_runs_cannot_share_a_folder(net):
    with sole_use(Path("a"), "sweep"):
        for second in (lambda: testbed.sweep("a", **SWEEP), lambda: campaign("a")):
            with pytest.raises(testbed.InputError, match="in use"):
                second()
    assert testbed.sweep("a", estimators="ls", **SWEEP).resumed == 0


def test_a_result_says_what_made_it(run):
    for command in (testbed.analyze, testbed.replay):
        made = command(run.capture, estimators="ls", snapshots=5).to_json()["made_with"]
        digest = hashlib.sha256(run.capture.read_bytes()).hexdigest()
        assert made["inputs"] == {str(run.capture): f"sha256:{digest}"}
        assert (made["software"][:11], made["options"]["snapshots"]) == ("sdr-testbed", 5)
        assert isinstance(made["seed"], int)


def test_one_function_runs_with_several_arguments_and_is_loaded_once(net):
    result = testbed.sweep("a", estimators=f"{net}:floor=1,{net}:floor=1e3,{net}", **SWEEP)
    sinrs = {name: one["sinr_db"] for name, one in result.cells[0]["estimators"].items()}
    assert sinrs["learned:floor=1"] == sinrs["learned"] > sinrs["learned:floor=1000.0"]
    assert Path("loads").read_text() == "x"
    for wrong, words in (
        ("flor=1", "flor"),
        ("floor=", "one value"),
        ("floor=1:floor=2", "one value"),
    ):
        with pytest.raises(testbed.InputError, match=words):
            testbed.sweep("b", estimators=f"{net}:{wrong}", **SWEEP)


def test_the_chosen_tuning_is_reported(run):
    def loaded(slot):
        return [y @ y.conj().T / 4 + slot.tuning * np.eye(len(y)) for y in slot.snapshots]

    mine = analysis.Estimator("mine", "", loaded, tunings=np.array([1e5, 1.0]))
    result = testbed.analyze(run.capture, estimators=[mine, "ls"])
    assert result.to_json()["estimators"]["mine"]["tuning"] == 1.0
    assert result.to_csv().splitlines()[0].endswith(",tuning")
    assert result.tunings_in_words() == "The tunings that were chosen: mine 1."
