"""The whole job on arrays with one RF chain, or one for each polarization."""

import numpy as np
import pytest

import testbed
from captures import Capture
from tests.support import cli_json, preset

LINE = {"array__columns": 8, "array__rows": 1, "hybrid__dwells": 16, "hybrid__gain_bits": 0}
RIGS = {
    "line": LINE,
    "panel": {},
    "polarized": {
        "array__columns": 4,
        "array__rows": 2,
        "array__polarizations": 2,
        "hybrid__chains": 2,
    },
}


def analog(**keys):
    # The rays are fixed, since a random scene now and then loses more than these few frames allow.
    quick = {
        "reference__samples": 2048,
        "emulator__scene__fading": False,
        "emulator__scene__bearings_deg": [-40, 35],
        "emulator__user__bearing_deg": 0,
    }
    return preset("analog", **quick | keys)


def warnings_of(result):
    return [text for text in result.warnings if "fewer than 10 frames" not in text]


def close_the_loop(config, frames=2, **options):
    made = testbed.calibrate(config, "cal.h5")
    testbed.online(config, "run.h5", calibration=made, frames=frames, seed=4, **options).run()
    return testbed.analyze("run.h5")


@pytest.mark.parametrize(
    "name",
    ["line", *(pytest.param(name, marks=pytest.mark.slow) for name in ("panel", "polarized"))],
)
def test_the_closed_loop_passes_the_sweep_and_nears_the_bound(folder, name, caplog):
    result = close_the_loop(analog(**RIGS[name]))
    auto, sweep = (result.estimators[one] for one in ("auto", "beam-sweep"))
    assert (auto.basis, sweep.basis, sweep.mse, warnings_of(result)) == (
        "measured",
        "measured",
        None,
        [],
    )
    assert auto.sinr_db > max(sweep.sinr_db, result.bound.sinr_db - 2)
    assert "RF chain" not in caplog.text
    replayed = cli_json("replay", "run.h5")["estimators"]["auto"]
    assert replayed["sinr_db"] == pytest.approx(auto.sinr_db)


@pytest.mark.slow
def test_every_dwell_keeps_to_a_codebook(folder):
    beams = np.exp(2j * np.pi * np.outer(np.arange(32), np.arange(8)) / 32)
    np.savez("beams.npz", weights=beams)
    result = close_the_loop(analog(**LINE, hybrid__codebook="beams.npz"), estimators="auto")
    (folder / "beams.npz").unlink()
    with Capture("run.h5") as capture:
        rows = capture[1].dwells
    assert (np.abs(rows["weights"][:, None] - beams).max(axis=2).min(axis=1) < 1e-9).all()
    assert [np.count_nonzero(rows["estimator"] == name) for name in (b"", b"(sweep)")] == [16, 16]
    assert result.estimators["auto"].sinr_db > result.bound.sinr_db - 0.7
    assert any("codebook" in text for text in testbed.analyze("run.h5").warnings)


def test_too_few_dwells_and_predicted_figures_are_named(folder):
    config = analog(**LINE)
    testbed.capture(
        config, "run.h5", calibration=testbed.calibrate(config, "cal.h5"), frames=1, seed=1
    )
    for dwells, expected in ((16, [False]), (8, [True, False])):
        warnings = warnings_of(testbed.analyze("run.h5", estimators="auto", dwells=dwells))
        assert ["too few to trust" in text for text in warnings] == expected
        assert "--online" in warnings[-1]
