"""An option that is declared once reaches the estimators from every command."""

import hashlib
import inspect
import json
import shutil

import h5py
import numpy as np
import pytest

import analysis
import testbed
from analysis.estimators import BUILT_IN
from analysis.options import EstimatorOptions, declared, values_of
from testbed.config.options import flag
from tests.support import cli

#: A value for each option that is not its default.
CHANGED = {"paths": 3, "eta": 0.25, "solver": "cvxpy", "regularize": False}


@pytest.fixture
def seen():
    return []


@pytest.fixture
def spy(seen):
    def note(slot):
        seen.append({name: values_of(slot, EstimatorOptions)[name] for name in CHANGED})
        return [np.eye(slot.array.elements)] * len(slot.blocks)

    return analysis.Estimator("spy", "Notes its options.", note)


@pytest.mark.parametrize("name", declared(EstimatorOptions))
def test_each_is_an_argument_a_flag_and_a_key(name):
    functions = (testbed.analyze, testbed.replay, testbed.online, testbed.sweep, testbed.campaign)
    for function in (*functions, analysis.estimate, analysis.estimate_slot, analysis.Slot):
        assert name in inspect.signature(function).parameters
    for command in ("analyze", "replay", "capture", "sweep", "campaign"):
        assert flag(name) in cli(command, "--help").stdout
    assert name in testbed.Config().analysis.model_dump()


@pytest.mark.parametrize("command", [testbed.analyze, testbed.replay])
def test_they_reach_the_estimators_of_a_capture(run, command, spy, seen):
    command(run.capture, estimators=[spy], **CHANGED)
    assert seen[0] == CHANGED


def test_they_reach_the_estimators_of_a_sweep(tmp_path, monkeypatch, spy, seen):
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda sweep: [])
    scene = {"rot_db": 0, "snapshots": 2, "trials": 2, "elements": 8}
    result = testbed.sweep(tmp_path / "out", estimators=[spy], **scene, **CHANGED)
    assert seen[0] == CHANGED
    assert "--eta=0.25" in result.command
    digest = hashlib.sha256(result.settings.model_dump_json().encode()).hexdigest()
    assert result.settings.fingerprint == digest[:8]  # As release 0.1 had it.


def test_they_reach_the_estimators_from_arrays(monkeypatch, spy, seen):
    monkeypatch.setitem(BUILT_IN, "spy", spy)
    analysis.estimate(np.ones((4, 2)), "spy", noise_power=1.0, **CHANGED)
    assert seen == [CHANGED]
    with pytest.raises(TypeError, match="no option 'path'"):
        analysis.estimate(np.ones((4, 2)), "spy", noise_power=1.0, path=3)


def test_a_slot_takes_its_first_arguments_in_their_released_order():
    names = list(inspect.signature(analysis.Slot).parameters)
    assert (
        " ".join(names[:9]) == "array blocks dwells paths eta solver regularize forgetting memory"
    )


def test_a_key_from_a_later_release_gets_a_warning_and_changes_nothing(run, tmp_path):
    path = shutil.copy(run.capture, tmp_path)
    with h5py.File(path, "r+") as file:
        stored = json.loads(file["configuration"][0])
        stored["analysis"]["loading_db"] = 10.0
        del file["configuration"]
        file.create_dataset("configuration", data=[np.bytes_(json.dumps(stored))], fletcher32=True)
    later, plain = (testbed.analyze(one, estimators="ls") for one in (path, run.capture))
    assert any("analysis.loading_db" in warning for warning in later.warnings)
    assert later.estimators["ls"].throughput == plain.estimators["ls"].throughput
