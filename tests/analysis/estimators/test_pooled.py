"""The estimators that see the whole frame gain from it, and bear any frame."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import analysis
from analysis.array.geometry import UniformLine, steering
from analysis.estimators.auto.directions import Directions
from analysis.estimators.auto.frame_spectrum import refit_elements
from analysis.estimators.auto.left_out import in_lanes
from analysis.estimators.auto.mixture import Mixture, pack, unpack
from analysis.numerics import complex_normal, from_spectrum
from analysis.simulation.scene import SceneModel
from tests.benchmarks.pooling import SEQUENCES, points, sequence, with_and_without_memory
from tests.measured_array import MeasuredArray

POOLED = ("fml-pooled", "pbce-pooled", "auto-pooled")


@pytest.mark.parametrize(
    ("keys", "count", "rot_db", "lead"),
    [
        ({"channel": "rays"}, 4, 10, 7),
        ({"channel": "rays", "element_error_deg": 5}, 4, 20, 7),
        ({"channel": "cdl-b", "load": 0.5, "elements": 16}, 4, 20, -1),
        ({"channel": "cdl-c", "elements": 8}, 24, 20, -1),
        ({"channel": "cdl-d", "elements": 16, "blocks": 64}, 1, 10, -1),
    ],
)
@pytest.mark.slow
def test_auto_pooled_against_the_best_fixed_pooling(keys, count, rot_db, lead):
    ours, rival = points(keys, count, rot_db, ("auto-pooled", "fml-pooled"), 8)
    assert ours > rival + lead


@pytest.mark.parametrize("name", ["auto", "auto-pooled"])
@pytest.mark.parametrize(
    ("scene", "gain"), [("Still", 5), ("Moving at 100°/s", -1), ("New in every frame", -1)]
)
@pytest.mark.slow
def test_memory_helps_or_costs_under_a_point(name, scene, gain):
    without, remembering = with_and_without_memory(name, sequence(60, **SEQUENCES[scene]))
    assert remembering > without + gain


@pytest.mark.slow
def test_a_measured_table_lifts_auto_whatever_the_elements_gains(data):
    array = MeasuredArray(data)
    for gain_spread_db in (0, 10):
        fml, placed, tabled = array.points(4, 10, 150, gain_spread_db)
        assert tabled > max(fml + 12, placed)


def test_the_mixtures_rule_is_the_gradient_of_the_leave_one_out_likelihood(rng):
    """It is worked out the long way, with one matrix for each snapshot that is left out."""
    snapshots, atoms = 3 * complex_normal(rng, 3, 5, 2), complex_normal(rng, 5, 7)
    moments = snapshots @ snapshots.conj().swapaxes(1, 2) / 2
    mixture = Mixture.start(Directions(atoms), rng.random(7), 3, 2, 0)
    seen = expected = 0
    for block, covariance in enumerate(unpack(mixture.interference(pack(moments)), 3) + np.eye(5)):
        for one in snapshots[block].T:
            own = mixture.neighbours[block, block] / 2 * np.outer(one, one.conj())
            inverse = np.linalg.inv(covariance - own)
            seen, expected = (
                seen + np.linalg.norm(inverse @ one) ** 2,
                expected + np.trace(inverse).real,
            )
    white = mixture.white
    mixture.learn(in_lanes(snapshots), in_lanes(snapshots), pack(moments))
    assert mixture.white == pytest.approx(
        white * ((white * seen + 1) / (white * expected + 1)) ** 1.5
    )


def test_the_elements_errors_are_learnt_from_the_interference(rng):
    true, errors = 0.07 * complex_normal(rng, 12), np.zeros(12, dtype=complex)
    waves, powers = steering(12, [-0.3, 0.05, 0.2]), np.full(3, 30.0)
    sample = from_spectrum(np.exp(true)[:, None] * waves, powers) + np.eye(12)
    for _ in range(4):
        model = from_spectrum(np.exp(errors)[:, None] * waves, powers)
        errors = refit_elements(errors, model, sample, 1000)
    assert np.std(errors - true) < 0.1 * np.std(true)


def test_fml_pooled_takes_the_width_that_the_frame_calls_for(rng):
    shared, own = complex_normal(rng, 16, 6), complex_normal(rng, 12, 16, 1)
    for signatures, pooled in ((shared, slice(None)), (own, slice(5, 6))):
        symbols = complex_normal(rng, 12, signatures.shape[-1], 4)
        frame = 10 * signatures @ symbols + complex_normal(rng, 12, 16, 4)
        plain = analysis.estimate(np.hstack(list(frame[pooled])), "fml", noise_power=1.0)
        found = analysis.estimate_slot(frame, "fml-pooled", noise_power=1.0)
        np.testing.assert_allclose(found.covariance[5], plain.covariance, atol=1e-8)


@settings(max_examples=25)
@given(
    st.sampled_from(POOLED),
    st.tuples(st.sampled_from([1, 2, 5, 50]), st.integers(3, 9), st.integers(1, 12)),
    st.sampled_from([0, 1e-3, 1, 30, 1e5]),
    st.booleans(),
)
def test_any_frame_gives_sound_covariances_that_follow_its_scale(name, shape, level, repeated):
    rng = np.random.default_rng(shape)
    frame = level * (np.ones(shape) if repeated else complex_normal(rng, *shape))
    noise = np.where(np.arange(shape[1]) == 1, np.inf, 1.0)
    fit = analysis.estimate_slot(frame, name, noise_power=noise).covariance
    assert fit.shape == (shape[0], shape[1], shape[1])
    assert not fit[:, 1].any()
    assert np.linalg.eigvalsh(np.delete(np.delete(fit, 1, 1), 1, 2)).min() > 0.5
    scaled = analysis.estimate_slot(4 * frame, name, noise_power=16 * noise).covariance
    np.testing.assert_allclose(scaled, 16 * fit, atol=1e-6 * abs(fit).max())


@pytest.mark.parametrize(
    ("snapshots", "keys", "message"),
    [
        (np.ones((4, 2)), {}, r"\(blocks, elements, T\)"),
        (np.ones((2, 4, 2)), {"manifold": np.ones((9, 4))}, "a row for each of the 4 elements"),
        (np.ones((2, 4, 2)), {"manifold": np.full((4, 9), np.nan)}, "finite"),
    ],
)
def test_wrong_shapes_are_named(snapshots, keys, message):
    with pytest.raises(analysis.AnalysisError, match=message):
        analysis.estimate_slot(snapshots, "auto-pooled", noise_power=1.0, **keys)


def test_a_large_arrays_steering_vectors_are_taken_in_pieces_with_the_same_result(monkeypatch):
    snapshots = 3 * complex_normal(np.random.default_rng(0), 5, 8, 3)
    whole = analysis.estimate_slot(snapshots, "auto-pooled", noise_power=1.0).covariance
    monkeypatch.setattr("analysis.estimators.auto.directions.MOST_KEPT", 5 * 8**2)
    pieces = analysis.estimate_slot(snapshots, "auto-pooled", noise_power=1.0).covariance
    np.testing.assert_allclose(pieces, whole, atol=1e-8)


@pytest.mark.parametrize("rot_db", [100, 130])
def test_snapshots_with_almost_no_noise_are_still_nulled(rot_db):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        scene = SceneModel(UniformLine(16), rot_db).draw(rng)
        snapshots = np.array([scene.snapshots(16, rng) for _ in range(3)])
        covariance = analysis.estimate_slot(snapshots, "auto-pooled", noise_power=1.0).covariance[0]
        weights = np.linalg.solve(covariance, complex_normal(rng, 16))
        leak = np.vdot(weights, scene.covariance @ weights).real / np.vdot(weights, weights).real
        assert leak < 10 ** ((rot_db - 60) / 10)
