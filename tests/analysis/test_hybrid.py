from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import analysis
from analysis.array.geometry import UniformLine, steering
from analysis.combiner import combine, sinr
from analysis.hybrid.angles import grid
from analysis.hybrid.codebook import probing_codebook
from analysis.hybrid.dwells import Dwells, flatten
from analysis.hybrid.loading import behind, design
from analysis.hybrid.stage import AnalogStage, GainLaw, Layout
from analysis.hybrid.user import estimate_channel
from analysis.numerics import adjoint, complex_normal, decibels, from_spectrum, power

PHASER = Layout((1, 1, 1, 1, 0, 0, 0, 0), 7, 7)
NAMES = ("ls", "mrc", "pbce-beam", "auto")


def ideal(layout=PHASER):
    ones = np.ones(layout.elements)
    return AnalogStage(layout, ones + 0j, ones, np.zeros(layout.chains))


def dwell_on(signatures, dwells, count, rng):
    """Snapshots y = W^H n, and the W."""
    matrices = ideal().matrix(probing_codebook(PHASER, dwells, rng))
    sent = complex_normal(rng, dwells, signatures.shape[1], count)
    return adjoint(matrices) @ (signatures @ sent + complex_normal(rng, dwells, 8, count)), matrices


def loss_db(covariance, signatures, channel):
    true = signatures @ signatures.conj().T + np.eye(8)
    reached = sinr(combine(covariance, channel).weights, channel, true)
    return -decibels(reached / combine(true, channel).predicted_sinr)


def angle_bounds(signatures, matrices, count):
    """Cramér-Rao, by the Slepian-Bangs formula, with the powers unknown too."""
    ramp, noise = -2j * np.pi * np.arange(8), np.eye(8)
    halves = [np.outer(move * s, s.conj()) for move in (ramp, 1) for s in signatures.T]
    model = adjoint(matrices) @ (signatures @ signatures.conj().T + noise) @ matrices
    parts = [
        np.linalg.solve(model, adjoint(matrices) @ (h + h.conj().T) @ matrices) for h in halves
    ]
    information = count * np.einsum("ikab,jkba->ij", parts, parts).real
    return np.sqrt(np.diagonal(np.linalg.inv(information))[: signatures.shape[1]])


def test_ls_recovers_any_covariance_from_enough_exact_dwells(rng):
    true = from_spectrum(complex_normal(rng, 8, 3), np.array([9, 4, 1])) + np.eye(8)
    matrices = ideal().matrix(probing_codebook(PHASER, 24, rng))
    exact = np.sqrt(2) * np.linalg.cholesky(adjoint(matrices) @ true @ matrices)
    found = analysis.estimate_hybrid(exact, matrices, "ls", noise_power=1.0).covariance
    np.testing.assert_allclose(found, true, atol=1e-7)
    few = analysis.estimate_hybrid(exact[:8], matrices[:8], "ls", noise_power=1.0).covariance
    assert np.abs(few - true).max() > 1


@pytest.mark.parametrize(("hybrid", "digital"), [("ls", "fml"), ("mrc", "mrc")])
def test_with_a_chain_for_each_element_the_baselines_are_the_digital_ones(rng, hybrid, digital):
    snapshots = 3 * complex_normal(rng, 6, 4)
    ours = analysis.estimate_hybrid(snapshots[None], np.eye(6)[None], hybrid, noise_power=2.0)
    theirs = analysis.estimate(snapshots, digital, noise_power=2.0)
    np.testing.assert_allclose(ours.covariance, theirs.covariance, atol=1e-8)


def test_least_squares_is_the_same_from_either_system(rng):
    snapshots, matrices = dwell_on(complex_normal(rng, 8, 2), 8, 5, rng)
    dwells = Dwells.whiten(snapshots, matrices, adjoint(matrices) @ matrices)
    twice = Dwells(np.tile(dwells.beams, (2, 1, 1)), np.tile(dwells.covariances, (2, 1, 1)), 5)
    fits = [each.least_squares(np.eye(8)) for each in (dwells, twice)]
    np.testing.assert_allclose(*fits, atol=1e-7)


def test_slopes_are_the_likelihoods_derivative(rng):
    factors, move = complex_normal(rng, 8, 2), complex_normal(rng, 8, 1)
    snapshots, matrices = dwell_on(complex_normal(rng, 8, 2), 8, 5, rng)
    dwells = Dwells.whiten(snapshots, matrices, adjoint(matrices) @ matrices)
    white, step = dwells.about(factors)[0], 1e-6 * move * [0, 1]
    rise = (dwells.about(factors + step)[1] - dwells.about(factors - step)[1]) / 2e-6
    assert -white.slopes(factors, move, np.array([1]))[0] @ white.excess == pytest.approx(rise)
    assert power(flatten(dwells.covariances)).sum() == pytest.approx(
        power(dwells.covariances).sum()
    )


@pytest.mark.parametrize("name", ["pbce-beam", "auto"])
def test_two_interferers_are_found_at_the_cramer_rao_bound_and_nulled(rng, name):
    shifts, errors, losses = np.array([0.1317, -0.2741]), [], []
    signatures = steering(8, shifts) * [5, 3]
    for _ in range(12):
        snapshots, matrices = dwell_on(signatures, 8, 16, rng)
        fit = analysis.estimate_hybrid(snapshots, matrices, name, noise_power=1.0)
        errors.append((fit.phase_shifts[:2] - shifts) / angle_bounds(signatures, matrices, 16))
        losses.append(loss_db(fit.covariance, signatures, steering(8, [0.0])[:, 0]))
    assert np.sqrt(np.mean(np.square(errors))) < 1.3
    assert np.mean(losses) < 0.5


def test_auto_holds_where_coherent_rays_defeat_plane_waves(rng):
    losses = {"auto": [], "pbce-beam": []}
    for _ in range(10):
        signature = 4 * steering(8, rng.uniform(0.1, 0.35, 3)) @ complex_normal(rng, 3, 1)
        seen = dwell_on(signature, 8, 16, rng)
        for name, kept in losses.items():
            fit = analysis.estimate_hybrid(*seen, name, noise_power=1.0)
            kept.append(loss_db(fit.covariance, signature, steering(8, [0.0])[:, 0]))
    assert np.mean(losses["auto"]) < min(1.5, np.mean(losses["pbce-beam"]) - 1)


def test_noise_alone_seldom_shows_a_path(rng):
    fits = (
        analysis.estimate_hybrid(*dwell_on(np.zeros((8, 1)), 8, 8, rng), "pbce-beam", noise_power=1)
        for _ in range(40)
    )
    assert sum(len(fit.phase_shifts) for fit in fits) <= 6


@given(
    name=st.sampled_from(NAMES),
    dwells=st.integers(1, 10),
    count=st.integers(1, 5),
    level=st.sampled_from([0.0, 1e-3, 1.0, 1e3]),
    unit=st.sampled_from([1e-6, 1e4]),
)
def test_estimates_are_covariances_in_any_unit(name, dwells, count, level, unit):
    rng = np.random.default_rng([dwells, count])
    snapshots, matrices = dwell_on(steering(8, [0.2]), dwells, count, rng)
    fit = analysis.estimate_hybrid(unit * level * snapshots, matrices, name, noise_power=unit**2)
    covariance = fit.covariance / unit**2
    np.testing.assert_allclose(covariance, covariance.conj().T, atol=1e-9 * (1 + level**2))
    assert np.linalg.eigvalsh(covariance).min() > 0.999


@pytest.mark.parametrize(
    ("name", "words"),
    [("pbce-gae", "atomic-norm"), ("pbce-music", "noise subspace"), ("oas", "sample covariance")],
)
def test_an_estimator_that_needs_snapshots_says_why(rng, name, words):
    with pytest.raises(analysis.AnalysisError, match=f"{words}.*pbce-beam"):
        analysis.estimate_hybrid(*dwell_on(np.ones((8, 1)), 2, 2, rng), name, noise_power=1)


def test_bad_dwells_are_refused(rng):
    snapshots, matrices = dwell_on(np.ones((8, 1)), 3, 2, rng)
    for heard, weights, noise, words in (
        (snapshots[:2], matrices, 1, "shape"),
        (snapshots * np.nan, matrices, 1, "NaN"),
        (snapshots, matrices * [1, 0], 1, "chain is off"),
        (snapshots, matrices, 0, "noise_power"),
    ):
        with pytest.raises(analysis.AnalysisError, match=words):
            analysis.estimate_hybrid(heard, weights, "ls", noise_power=noise)
    with pytest.raises(analysis.AnalysisError, match="hybrid array"):
        analysis.estimate(np.ones((4, 2)), "pbce-beam", noise_power=1)


def test_the_users_channel_is_retrieved_without_the_dwells_phases(rng):
    matches = []
    for _ in range(20):
        channel = steering(8, rng.uniform(-0.5, 0.5, 3)) @ complex_normal(rng, 3)
        beams = 10 * adjoint(ideal().matrix(probing_codebook(PHASER, 8, rng)))
        heard = beams @ channel * np.exp(2j * np.pi * rng.random((8, 1)))
        found = estimate_channel(heard + complex_normal(rng, 8, 2), beams, grid(UniformLine(8)))
        matches.append(power(np.vdot(found, channel)) / power(found).sum() / power(channel).sum())
    assert np.mean(matches) > 0.97


def test_fine_weights_reach_the_digital_combiner_through_any_gain_law(rng):
    law = GainLaw(np.array([0, 0.5, 1]), np.array([0, 0.3 * np.exp(0.2j), 1]), -1)
    gains = np.exp(2j * np.pi * rng.random(8)) * rng.uniform(0.7, 1.3, 8)
    stage = AnalogStage(PHASER, gains, np.ones(8), np.zeros(2), law)
    interference, channel = from_spectrum(steering(8, [0.1]), np.array([30])), np.ones(8) + 0j
    loading = design(stage, interference, channel)
    digital = combine(interference + np.diag(stage.input_noise), channel).predicted_sinr
    assert 0.98 * digital < loading.sinr(stage, interference, channel) <= digital
    np.testing.assert_allclose(loading.analog, PHASER.quantize(loading.analog), atol=1e-12)


def test_coarse_weights_come_near_an_exhaustive_search(rng):
    stage, gaps = ideal(Layout((0, 0, 0, 1, 1, 1), 2, 0)), []
    for _ in range(8):
        interference = from_spectrum(steering(6, rng.random(2)), np.array([20, 10]))
        channel = steering(6, rng.random(1))[:, 0]
        best = max(
            behind(stage, 1j ** np.array([0, a, b, 0, c, d]), interference, channel).predicted_sinr
            for a, b, c, d in product(range(4), repeat=4)
        )
        gaps.append(decibels(best / design(stage, interference, channel).predicted_sinr))
    assert min(gaps) > -1e-9
    assert np.mean(gaps) < 0.7
