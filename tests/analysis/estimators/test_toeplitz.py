"""The Toeplitz baseline averages the right entries, and is a fair rival."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

import analysis
from analysis.array.geometry import PlacedArray
from analysis.estimators.common import diagonal_average as averaging
from analysis.numerics import complex_normal, from_spectrum, positive_part, sample_covariance
from analysis.simulation.scene import SceneModel
from tests.standard_scene import points_of

PANEL = 0.5 * np.array([(x, 0, z) for z in range(4) for x in range(4)])


def untuned(snapshots):
    """Return the textbook rival, which is fml of a fixed blend with the diagonals' means."""
    sample, weight = sample_covariance(snapshots), 2 / (snapshots.shape[1] + 1)
    averaged = toeplitz([np.diagonal(sample, -lag).mean() for lag in range(len(sample))])
    values, vectors = np.linalg.eigh(averaged)
    blended = weight * from_spectrum(vectors, np.maximum(abs(values), 1)) + (1 - weight) * sample
    return positive_part(blended, 1.0)


def points(rng, model, count, rivals, trials=150, **options):
    scenes = [model.draw(rng) for _ in range(trials)]
    estimates = [
        [
            analysis.estimate(seen, one, noise_power=1, **options).covariance
            if isinstance(one, str)
            else one(seen)
            for one in rivals
        ]
        for seen in (scene.snapshots(count, rng) for scene in scenes)
    ]
    truths, channels = zip(*((one.covariance, one.user_channel) for one in scenes), strict=True)
    return points_of(np.array(estimates), np.array(truths), np.array(channels))


def test_the_average_is_that_of_each_diagonal_and_allows_for_unequal_noise(rng, monkeypatch):
    monkeypatch.setattr(averaging, "TAPER", 0.0)
    lags, sample = PlacedArray.of(np.arange(5)).lags(), sample_covariance(complex_normal(rng, 5, 3))
    expected = toeplitz([np.diagonal(sample, -lag).mean() for lag in range(5)])
    np.testing.assert_allclose(averaging.lag_average(sample[None], lags, np.ones(5))[0], expected)
    gains = rng.uniform(0.1, 2, 5)
    whitened = expected * np.outer(gains, gains)
    np.testing.assert_allclose(averaging.lag_average(whitened[None], lags, gains)[0], whitened)


@pytest.mark.parametrize(("count", "rot_db"), [(2, 10), (4, 0), (4, 20), (16, 20)])
def test_it_is_level_with_the_textbook_rival_and_with_fml(rng, count, rot_db):
    ours, *rivals = points(rng, SceneModel(rot_db=rot_db), count, ["toeplitz", untuned, "fml"])
    assert ours > max(rivals) - 2  # Paired trials scatter by about that.


def test_it_gains_on_a_panel_in_any_order_and_is_refused_on_a_circle(rng):
    positions = rng.permutation(PANEL)
    model = SceneModel(PlacedArray.of(positions), 10, 2)
    ours, fml = points(rng, model, 2, ["toeplitz", "fml"], positions=positions)
    assert ours > fml + 4
    circle = np.exp(2j * np.pi * np.arange(8) / 8)
    with pytest.raises(analysis.AnalysisError, match="even line or grid"):
        analysis.estimate(
            np.ones((8, 2)), "toeplitz", noise_power=1, positions=np.c_[circle.real, circle.imag]
        )


@pytest.mark.parametrize("name", ["auto", "auto-pooled", "toeplitz", "toeplitz-pooled", "pbce-gae"])
def test_an_estimate_has_the_true_power_and_less_error_than_ls(rng, name):
    powers, errors = [], []
    for _ in range(25):
        scene = SceneModel().draw(rng)
        frame = np.array([scene.snapshots(4, rng) for _ in range(2)])
        fits = [analysis.estimate_slot(frame, n, noise_power=1).covariance[0] for n in (name, "ls")]
        powers.append([np.trace(one).real - 32 for one in fits])
        errors.append([np.linalg.norm(one - scene.covariance) ** 2 for one in fits])
    assert np.divide(*np.mean(powers, axis=0)) == pytest.approx(1, abs=0.1)
    assert np.divide(*np.mean(errors, axis=0)) < 0.8
