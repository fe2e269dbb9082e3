"""The dedicated solver agrees with cvxpy and with closed forms, and its duality gap holds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import analysis
from analysis.array.geometry import UniformLine, steering
from analysis.estimators.pbce.atomic_norm import cvxpy_solver, newton
from analysis.estimators.pbce.atomic_norm.program import Program, default_eta
from analysis.estimators.pbce.atomic_norm.vandermonde import decompose
from analysis.numerics import complex_normal, from_spectrum
from analysis.simulation.scene import SceneModel


def draw(rng, elements, count, rot_db):
    return SceneModel(UniformLine(elements), rot_db).draw(rng).snapshots(count, rng)


@pytest.mark.parametrize(
    ("elements", "count", "rot_db"),
    [(32, 1, 10), (32, 2, 0), (32, 4, 10), (16, 12, 20), (7, 3, -10), (4, 4, 30), (2, 2, 10)],
)
@pytest.mark.slow
def test_the_objective_is_that_of_cvxpy(rng, elements, count, rot_db):
    snapshots, eta = draw(rng, elements, count, rot_db), default_eta(elements, count)
    ours = analysis.solve_atomic_norm(snapshots, eta)
    theirs = analysis.solve_atomic_norm(snapshots, eta, solver="cvxpy")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    assert np.linalg.norm(ours.denoised - theirs.denoised) < 5e-3 * np.linalg.norm(snapshots)


def test_unequal_and_missing_elements_agree_with_cvxpy(rng):
    gains = np.array([1.3, 0.6, 0.0, 1.0, 1.5, 0.8, 1.1, 0.9])
    gains /= np.sqrt(np.mean(gains**2))
    program = Program(gains[:, None] * draw(rng, 8, 3, 10), 0.7, gains)
    expected = cvxpy_solver.solve(program, 1e-7).objective
    assert newton.solve(program, 1e-6).objective == pytest.approx(expected, rel=1e-4)


def test_one_plane_wave_is_shrunk_as_the_closed_form_says():
    elements, amplitude, eta = 16, 3.0, 0.6
    shrunk = amplitude - eta / (2 * (1 - eta)) / np.sqrt(elements)
    wave = steering(elements, [0.137])
    solution = analysis.solve_atomic_norm(amplitude * wave, eta)
    optimum = (1 - eta) * elements * (amplitude - shrunk) ** 2 + eta * shrunk * np.sqrt(elements)
    assert solution.objective - solution.duality_gap <= optimum <= solution.objective
    np.testing.assert_allclose(solution.denoised, shrunk * wave, atol=1e-4)


@given(
    st.integers(2, 20),
    st.integers(1, 9),
    st.integers(-20, 60),
    st.floats(0.05, 0.95),
    st.integers(0, 999),
)
def test_the_answer_is_feasible_and_has_the_stated_objective(elements, count, rot_db, eta, seed):
    snapshots = draw(np.random.default_rng(seed), elements, count, rot_db)
    solution = analysis.solve_atomic_norm(snapshots, eta, tolerance=1e-5)
    toeplitz, denoised = solution.toeplitz, solution.denoised
    assert solution.converged
    np.testing.assert_allclose(
        toeplitz[1:, 1:], toeplitz[:-1, :-1], atol=1e-9 * abs(toeplitz).max()
    )
    assert np.linalg.eigvalsh(toeplitz).min() > 0
    tau = (denoised.conj() * np.linalg.solve(toeplitz, denoised)).sum(axis=0).real.max()
    fit = (1 - eta) / count * np.linalg.norm(snapshots - denoised) ** 2
    objective = fit + eta / 2 * (tau + np.trace(toeplitz).real)
    assert solution.objective == pytest.approx(objective, rel=1e-5)


def test_a_rough_answers_gap_covers_its_distance_from_the_optimum(rng):
    for rot_db in (-10, 10, 40):
        snapshots = draw(rng, 16, 4, rot_db)
        rough = analysis.solve_atomic_norm(snapshots, 0.7, tolerance=0.05)
        fine = analysis.solve_atomic_norm(snapshots, 0.7, tolerance=1e-7)
        assert rough.objective - rough.duality_gap <= fine.objective < rough.objective


@pytest.mark.parametrize("kind", ["zero", "noise-free", "repeated", "one zero column"])
def test_degenerate_data_converges(rng, kind):
    clean = steering(16, [0.1, -0.3]) @ complex_normal(rng, 2, 4) * 100
    snapshots = {
        "zero": 0 * clean,
        "noise-free": clean,
        "repeated": clean[:, [0, 0, 0]],
        "one zero column": clean * [1, 0, 1, 1],
    }[kind]
    solution = analysis.solve_atomic_norm(snapshots, 0.6)
    assert solution.converged
    assert np.linalg.norm(solution.denoised - snapshots) <= 0.05 * np.linalg.norm(snapshots)


def test_an_unreachable_gap_is_reported(rng):
    solution = analysis.solve_atomic_norm(draw(rng, 8, 2, 10), 0.6, tolerance=1e-30)
    assert not solution.converged


def test_the_vandermonde_decomposition_recovers_close_atoms_strongest_first():
    toeplitz = from_spectrum(steering(12, [0.2, 0.23, -0.49]), np.array([1.0, 5.0, 2.0]))
    phase_shifts, weights = decompose(toeplitz, 1e-9)
    np.testing.assert_allclose(phase_shifts, [0.23, -0.49, 0.2], atol=1e-9)
    np.testing.assert_allclose(weights, [5, 2, 1], atol=1e-8)


def test_nearly_even_gains_reach_cvxpys_optimum_with_the_hessian_of_even_ones(rng):
    gains = 10 ** (rng.standard_normal(8) / 20)
    gains /= np.sqrt(np.mean(gains**2))
    waves = steering(8, [0.1, -0.23]) @ complex_normal(rng, 2, 3)
    program = Program(3 * gains[:, None] * waves + complex_normal(rng, 8, 3), 0.7, gains)
    ours, theirs = newton.solve(program, 1e-7), cvxpy_solver.solve(program, 1e-7)
    assert 0.05 < gains.std() < newton.EVEN_SPREAD
    assert ours.converged
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)
    np.testing.assert_allclose(ours.denoised, theirs.denoised, atol=5e-3)
