"""`estimate_hybrid` must give sound covariances from dwells, and refuse bad ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import analysis
from analysis.array.geometry import steering
from analysis.combiner import combine, sinr
from analysis.hybrid.probing import opening_probes
from analysis.numerics import adjoint, complex_normal, decibels, from_spectrum
from tests.analysis.hybrid.probing import PHASER, dwell_on, ideal

NAMES = ("ls", "mrc", "pbce-beam", "auto")


def loss_db(covariance, signatures, channel):
    true = signatures @ signatures.conj().T + np.eye(8)
    reached = sinr(combine(covariance, channel).weights, channel, true)
    return -decibels(reached / combine(true, channel).predicted_sinr)


def angle_bounds(signatures, matrices, count):
    """Return the Cramér-Rao bounds by the Slepian-Bangs formula, with the powers unknown too."""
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
    matrices = ideal().matrix(opening_probes(PHASER, 24, rng))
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
