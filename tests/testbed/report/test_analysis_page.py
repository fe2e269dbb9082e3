import re

import pytest

import testbed
from testbed.feedback import Warnings, no_progress
from testbed.headers import is_emulated
from testbed.runners import curve
from testbed.runners.analysis_plan import plan_analysis
from testbed.runners.batches import Runner
from tests.support import cli, cli_json, small_rig
from tests.testbed.receiver.test_hybrid import hybrid

STEADY = {"emulator__scene__interferers": 1, "emulator__scene__fading": False}


def steady(rot_db, **keys):
    return small_rig(emulator__scene__rot_db=rot_db, **STEADY | keys)


@pytest.mark.parametrize("make", [steady, lambda rot_db: hybrid(emulator__scene__rot_db=rot_db)])
@pytest.mark.slow
def test_the_rot_is_the_emulators(folder, make):
    calibration = testbed.calibrate(make(0), "cal.h5")
    for rot_db in (-100, -10, 10, 30):
        path = f"{rot_db}.h5"
        testbed.capture(make(rot_db), path, calibration=calibration, frames=8, seed=1)
        result = testbed.analyze(path, estimators="ls")
        if rot_db == -100:
            assert (result.rot_db, result.rot_db_ci) == (None, None)
            continue
        assert result.rot_db == pytest.approx(rot_db, abs=1.0)
        assert result.rot_db_ci[0] < result.rot_db < result.rot_db_ci[1]
    assert testbed.replay(path, estimators="ls").rot_db == pytest.approx(result.rot_db)


def test_pooled_captures_name_what_differs_and_keep_their_own_figures(run, folder):
    for rot_db in (0, 20):
        config = steady(rot_db, note=f"at {rot_db}")
        testbed.capture(config, f"{rot_db}.h5", calibration=run.calibration, frames=3, seed=rot_db)
    words = "analyze", "0.h5", "20.h5", "--estimators=fml,fml-pooled", "--workers=1"
    pooled = cli_json(*words)
    assert pooled["differing_keys"] == {"emulator.scene.rot_db": [0, 20]}
    assert any("emulator.scene.rot_db (0, 20)" in one for one in pooled["warnings"])
    alone = testbed.analyze("20.h5", estimators="fml,fml-pooled")
    assert alone.differing_keys == {}
    assert pooled["captures"][1]["rot_db"] == alone.rot_db
    for name, figures in alone.estimators.items():
        assert pooled["captures"][1]["estimators"][name]["throughput"] == figures.throughput
    printed = cli(*words, "--all").stdout
    assert printed.startswith("In this emulated run")
    assert "measured" not in printed.lower()
    assert re.search(rf"^2 +{alone.rot_db:.1f} ", printed, re.MULTILINE)


def test_served_boards_count_as_emulated_and_real_ones_do_not():
    assert is_emulated({"backend": "iio", "identity": "fmcomms5 emulated-1"})
    assert not is_emulated({"backend": "iio", "identity": "fmcomms5 1044730a1997"})
    assert not is_emulated({})


@pytest.mark.parametrize("most_blocks", [96, 12])
def test_the_curve_goes_through_the_table(run, monkeypatch, most_blocks):
    monkeypatch.setattr(curve, "MOST_BLOCKS", most_blocks)
    options = {"estimators": "fml", "snapshots": 3}
    result = testbed.analyze(run.capture, **options)
    setups = plan_analysis([run.capture], None, False, options, Warnings()).captures
    with Runner(1) as runner:
        drawn = curve.curve_of(result, ["fml"], setups, runner, no_progress)
    points = drawn.points["fml"]
    assert points[3].value == result.estimators["fml"].throughput
    at_16 = testbed.analyze(run.capture, estimators="fml", snapshots=16).estimators["fml"]
    if most_blocks == 96:
        assert drawn.sample is None
        assert points[16].value == pytest.approx(at_16.throughput)
    else:
        assert drawn.sample == 12
        assert points[16].low < at_16.throughput < points[16].high
