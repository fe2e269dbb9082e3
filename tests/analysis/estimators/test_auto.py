"""`auto` leads where the array model holds, and does not lose where it fails."""

import numpy as np
import pytest

import analysis
from analysis.array.geometry import PlacedArray, UniformLine, steering
from analysis.combiner import combine, sinr
from analysis.dsp.observation import Observation
from analysis.estimators.auto_single import ESTIMATOR as AUTO
from analysis.numerics import complex_normal
from analysis.simulation.scene import SceneModel
from tests.benchmarks.auto import BASELINES, points

BEARINGS = np.arange(16) / 16 * 2 * np.pi
ARRAYS = {
    "circle": 1.3 * np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)]),
    "upright panel": 0.5 * np.array([(x, 0, z) for x in range(6) for z in range(3)]),
    "line with a gap": 0.5 * np.array([(x, 0) for x in range(17) if x != 5]),
    "solid": np.random.default_rng(0).uniform(0, 1.5, (16, 3)),
}


def mean_rate(rng, model, estimate, count=2, trials=60):
    rates = []
    for _ in range(trials):
        scene = model.draw(rng)
        weights = combine(estimate(scene.snapshots(count, rng)), scene.user_channel).weights
        rates.append(np.log2(1 + sinr(weights, scene.user_channel, scene.covariance)))
    return np.mean(rates)


def test_it_beats_pbce_under_strong_interference():
    auto, gae = points({}, 20, 8, ("auto", "pbce-gae"), 150)
    assert auto > gae + 5


@pytest.mark.parametrize(
    ("keys", "rot_db", "count"),
    [
        ({"elements": 16, "element_error_deg": 10}, 40, 8),
        ({"elements": 4, "interferers": 1}, 20, 4),
        ({"elements": 16, "noise_error_db": -2}, -10, 256),
        ({"elements": 16, "diffuse_share": 0.5}, 20, 32),
    ],
)
def test_it_holds_its_own_where_the_model_fails(keys, rot_db, count):
    auto, *rivals = points(keys, rot_db, count, ("auto", *BASELINES), 400)
    assert auto > max(rivals) - 2


@pytest.mark.parametrize("name", ARRAYS)
def test_any_geometry_is_used_and_pbce_needs_a_line_or_a_panel(name):
    positions = ARRAYS[name]
    model = SceneModel(PlacedArray.of(positions), 20, interferers=3, rays=1)

    def rate_of(estimator, **options):
        def covariance(snapshots):
            return analysis.estimate(snapshots, estimator, noise_power=1.0, **options).covariance

        return mean_rate(np.random.default_rng(1), model, covariance)

    placed = rate_of("auto", positions=positions)
    assert placed > rate_of("fml") + 0.5
    # Without positions, auto takes the elements for a uniform line. The panel is listed column by
    # column, so a wave from the horizon is a staircase of phases, which is exactly three plane
    # waves on a line. That model fits too, and the true one gains only its thrift: 0.2 here.
    assert placed > rate_of("auto") + (0.15 if name == "upright panel" else 0.5)
    if name == "upright panel":
        assert rate_of("pbce-gae", positions=positions) > rate_of("fml") + 0.5
    else:
        with pytest.raises(analysis.AnalysisError, match="needs a uniform line or panel"):
            rate_of("pbce-gae", positions=positions)


@pytest.mark.parametrize(("elements", "angle_deg"), [(2, 25), (2, 55), (4, 34), (4, 55), (4, 70)])
def test_its_angles_are_off_the_grid(rng, elements, angle_deg):
    line = UniformLine(elements)
    signal = 10**1.25 * line.steering([angle_deg]) * complex_normal(rng, 1, 256)
    fit = analysis.estimate(signal + complex_normal(rng, elements, 256), "auto", noise_power=1.0)
    assert line.angles_deg(fit.phase_shifts)[0] == pytest.approx(angle_deg, abs=0.3)


def test_a_shuffled_even_line_is_a_uniform_line(rng):
    snapshots, order = SceneModel(UniformLine(8)).draw(rng).snapshots(4, rng), rng.permutation(8)
    plain = analysis.estimate(snapshots, "auto", noise_power=1.0).covariance
    block = Observation.whiten(snapshots[order], 1.0, PlacedArray.of(order / 2))
    shuffled = AUTO.run(analysis.Slot(block.placed, (block,)))[0].covariance
    np.testing.assert_allclose(shuffled, plain[order][:, order], atol=1e-6)


def test_it_finds_the_angles_and_leaves_a_dead_element_out(rng):
    snapshots = steering(16, [0.31, -0.12]) @ (
        [[20], [6]] * complex_normal(rng, 2, 8)
    ) + complex_normal(rng, 16, 8)
    snapshots[3] = 1e6
    fit = analysis.estimate(snapshots, "auto", noise_power=np.where(np.arange(16) == 3, np.inf, 1))
    np.testing.assert_allclose(fit.phase_shifts[:2], [0.31, -0.12], atol=4e-3)
    assert not fit.covariance[3].any()


@pytest.mark.parametrize("scale", [0, 1, 1e4, 1e7])
@pytest.mark.parametrize("shape", [(2, 1), (4, 4), (8, 100)])
def test_degenerate_data_gives_a_positive_definite_estimate(scale, shape):
    fit = analysis.estimate(scale * np.ones(shape), "auto", noise_power=1.0)
    assert np.linalg.eigvalsh(fit.covariance).min() > 0.1


def test_memory_helps_when_the_angles_stay_and_the_rays_fade():
    def rate_with(forgetting):
        rng, rates, memory = np.random.default_rng(2), [], {}
        for _ in range(60):
            scene = SceneModel(rot_db=20).draw(np.random.default_rng(3), fader=rng)
            block = Observation.whiten(scene.snapshots(1, rng), 1.0)
            slot = analysis.Slot(UniformLine(32), (block,), forgetting=forgetting, memory=memory)
            covariance = AUTO.run(slot)[0].covariance
            weights = combine(covariance, scene.user_channel).weights
            rates.append(np.log2(1 + sinr(weights, scene.user_channel, scene.covariance)))
        return np.mean(rates)

    assert rate_with(0.9) > rate_with(0.0) + 0.5


def test_with_ample_snapshots_it_finds_the_true_covariance(rng):
    root = 1.5 * complex_normal(rng, 4, 4)
    truth = root @ root.conj().T + np.eye(4)
    snapshots = root @ complex_normal(rng, 4, 1000) + complex_normal(rng, 4, 1000)
    found = analysis.estimate(snapshots, "auto", noise_power=1.0).covariance
    np.testing.assert_allclose(np.linalg.eigvals(np.linalg.solve(truth, found)), 1, atol=0.15)
