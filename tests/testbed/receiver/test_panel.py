"""A panel from its configuration to a report, on the emulator."""

import numpy as np
import pytest

import testbed
from tests.support import refusal, rig


def panel(**keys):
    return rig(array__columns=4, array__rows="3", **keys)


def test_its_keys_place_the_elements_and_count_them():
    config = panel(array__spacing_m="5 mm", array__row_spacing_m="7 mm")
    assert config.array.elements == 12
    assert np.array(config.setup.positions_m)[[1, 4]] == pytest.approx(
        np.array([[5e-3, 0, 0], [0, 0, 7e-3]])
    )
    assert config.changed({"array.rows": 2}).geometry.grid.shape == (4, 2)
    assert rig(array__columns=6).setup == rig(array__elements=6).setup


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("array.rows=4", "needs columns"),
        ("array.columns=4 array.rows=2 array.elements=9", "make them agree"),
        ("array.columns=4 array.row_spacing_m=5mm", "one row"),
        ("array.columns=2 array.positions_m=[[0,0],[1,0]]", "not both"),
        ("array.columns=many", "array.columns"),
    ],
)
def test_a_wrong_panel_gets_its_mend(folder, keys, words):
    assert words in refusal("doctor", *(f"--set={key}" for key in keys.split()))


@pytest.mark.slow
def test_the_papers_estimators_run_on_its_capture(folder):
    scene = {"emulator__scene__interferers": 1, "emulator__scene__rays": 2}
    config = panel(emulator__scene__rot_db=15, **scene)
    testbed.capture(config, "run.h5", calibration=testbed.calibrate(config, "c.h5"), frames=12)
    result = testbed.analyze("run.h5", snapshots=2)
    assert {"pbce-gae", "pbce-sge", "pbce-gec", "pbce-music", "pbce-pooled"} < set(result.names)
    assert 1.5 < result.mean_paths < 3
    assert result.estimators["pbce-gae"].rate > result.estimators["fml"].rate
    live = testbed.replay("run.h5", snapshots=2, estimators="pbce-gae")
    assert live.estimators["pbce-gae"].rate == pytest.approx(result.estimators["pbce-gae"].rate)
    assert "a panel of 4 by 3" in testbed.inspect("run.h5").array
