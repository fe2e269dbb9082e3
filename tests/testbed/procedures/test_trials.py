"""Training data comes in exactly the units that an estimator gets."""

import h5py
import numpy as np
import pytest

import analysis
import testbed
from testbed.runners.scene_trials import job_at
from testbed.runners.sweep_plan import plan_sweep

SMALL = {"elements": 6, "interferers": 2, "rays": 1, "rot_db": 10, "snapshots": 3, "seed": 5}


@pytest.mark.parametrize(
    "scene",
    [{}, {"noise_error_db": 6}, {"channel": "rays", "blocks": 2}, {"waveform": "nr", "blocks": 4}],
    ids=["flat", "wrong-noise", "cell", "nr"],
)
def test_trials_are_what_a_sweep_gives_its_estimators(scene):
    seen = []

    def spy(slot):
        seen.append(slot.snapshots)
        return [np.eye(6)] * len(slot.snapshots)

    (point,) = plan_sweep(SMALL | scene | {"trials": 3, "estimators": "ls"}).points
    results = job_at(point, [analysis.Estimator("spy", "", spy)]).run()
    drawn = testbed.trials(trials=3, **SMALL | scene)
    np.testing.assert_array_equal(drawn.snapshots, seen)
    solved = np.linalg.solve(drawn.covariances, drawn.user_channels[..., None])[..., 0]
    bounds = (drawn.user_channels.conj() * solved).sum(axis=2).real
    np.testing.assert_allclose(bounds, [score.best_sinrs for score, _ in results])


def test_the_covariances_are_those_of_the_snapshots():
    drawn = testbed.trials(trials=2, **SMALL | {"snapshots": 1000, "noise_error_db": 3})
    white = np.linalg.solve(np.linalg.cholesky(drawn.covariances), drawn.snapshots)
    assert np.abs(white @ white.conj().swapaxes(2, 3) / 1000 - np.eye(6)).max() < 0.12


def test_a_large_set_comes_in_batches_of_the_same_trials():
    huge = testbed.trials(trials=10**9, **SMALL)
    with pytest.raises(testbed.InputError, match="batches"):
        huge.snapshots.sum()
    batches = huge.batches(2)
    joined = np.concatenate([next(batches).snapshots for _ in range(2)])
    np.testing.assert_array_equal(joined, testbed.trials(trials=4, **SMALL).snapshots)


@pytest.mark.parametrize("wrong", [{"rot_db": [0, 10]}, {"trials": 0}, {"estimators": "ls"}])
def test_trials_refuse_what_has_no_meaning(wrong):
    with pytest.raises(testbed.InputError):
        testbed.trials(**wrong)


def test_whitened_blocks_have_the_truth_or_the_unused_snapshots(run, folder):
    seen = []
    testbed.analyze(run.capture, estimators=[lambda y, noise: seen.append(y) or np.eye(len(y))])
    true, plain = (next(testbed.blocks(run.capture, whiten=w)) for w in (True, False))
    (folder / "real.h5").write_bytes(run.capture.read_bytes())
    with h5py.File("real.h5", "r+") as file:
        del file["truth"]
    real, every = (next(testbed.blocks("real.h5", whiten=True, snapshots=t)) for t in (4, 48))
    np.testing.assert_allclose(true.snapshots, seen[0])
    assert (true.covariance_is_true, real.covariance_is_true) == (True, False)
    assert np.linalg.eigvalsh(true.covariance)[0] == pytest.approx(1, abs=0.1)
    unused = every.snapshots[:, 4:]
    np.testing.assert_allclose(real.covariance, unused @ unused.conj().T / 44)
    weights = np.linalg.solve(true.covariance, true.user_channel)
    assert true.sinr_db(weights) == pytest.approx(plain.sinr_db(weights / plain.noise_power**0.5))
    with pytest.raises(testbed.InputError, match="fewer snapshots"):
        every.covariance.sum()
