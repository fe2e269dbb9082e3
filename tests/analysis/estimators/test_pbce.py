"""The forms of PBCE find their angles, and project as the paper says."""

import numpy as np
import pytest

import analysis
from analysis.array.geometry import UniformLine, steering
from analysis.estimators.pbce.formula import orthonormal_basis
from analysis.estimators.pbce.gec import cluster
from analysis.numerics import adjoint, complex_normal
from analysis.performance import theory
from analysis.simulation.scene import SceneModel
from tests.analysis.estimators.test_estimate import ANGLE_FINDERS, SOURCES, three_sources


@pytest.mark.parametrize("name", ANGLE_FINDERS)
def test_angles_come_strongest_first(rng, name):
    fit = analysis.estimate(three_sources(rng), name, noise_power=1.0, paths=3)
    np.testing.assert_allclose(fit.phase_shifts, SOURCES, atol=3e-3)


@pytest.mark.parametrize("name", ANGLE_FINDERS)
def test_a_noisy_element_and_a_dead_one_do_not_bend_the_angles(rng, name):
    rms = np.ones(16)
    rms[[2, 11]] = 60, 1000
    noise = np.where(rms == 1000, np.inf, rms**2)
    fit = analysis.estimate(three_sources(rng, 8, rms), name, noise_power=noise, paths=3)
    np.testing.assert_allclose(fit.phase_shifts, SOURCES, atol=4e-3)
    assert not fit.covariance[11].any()
    assert fit.covariance[2, 2].real > 3600


def test_the_path_count_is_estimated_even_for_coherent_rays(rng):
    def found():
        rays = steering(32, [0.1, 0.16, -0.2, 0.4]).sum(axis=1, keepdims=True)
        snapshots = 5 * rays * complex_normal(rng, 1, 4) + complex_normal(rng, 32, 4)
        return len(analysis.estimate(snapshots, "pbce-gae", noise_power=1.0).phase_shifts)

    counts = [found() for _ in range(20)]
    assert (min(counts), np.median(counts)) == (4, 4)


@pytest.mark.parametrize("name", ANGLE_FINDERS)
@pytest.mark.parametrize("paths", [None, 2])
def test_no_interference_gives_the_noise(name, paths):
    fit = analysis.estimate(np.zeros((8, 3)), name, noise_power=2.0, paths=paths)
    np.testing.assert_allclose(fit.covariance, 2 * np.eye(8))


def test_the_cvxpy_solver_can_be_chosen(rng):
    snapshots = three_sources(rng, 2)
    fit = analysis.estimate(snapshots, "pbce-gae", noise_power=1.0, paths=3, solver="cvxpy")
    np.testing.assert_allclose(fit.phase_shifts, SOURCES, atol=4e-3)


def test_unregularized_pbce_is_the_papers_formula(rng):
    snapshots, atoms = three_sources(rng, 2), steering(16, SOURCES)
    inverse = np.linalg.pinv(atoms)
    paths = inverse @ (snapshots @ snapshots.conj().T / 2 - 1.5 * np.eye(16)) @ inverse.conj().T
    fit = analysis.estimate(
        snapshots, "pbce-id", noise_power=1.5, phase_shifts=SOURCES, regularize=False
    )
    expected = atoms @ paths @ atoms.conj().T + 1.5 * np.eye(16)
    np.testing.assert_allclose(fit.covariance, expected, atol=1e-9)


@pytest.mark.slow
def test_the_mse_of_ls_and_pbce_follows_the_closed_forms(rng):
    scene = SceneModel(UniformLine(16), rot_db=-3, interferers=2).draw(rng)
    options = {"noise_power": 1.0, "phase_shifts": scene.phase_shifts, "regularize": False}
    expected = {
        "ls": theory.ls_mse(scene.covariance, 4),
        "pbce-id": theory.pbce_mse(scene.covariance, 4, 6),
    }
    for name, mse in expected.items():
        fits = (analysis.estimate(scene.snapshots(4, rng), name, **options) for _ in range(2000))
        errors = [theory.mean_square_error(fit.covariance, scene.covariance) for fit in fits]
        assert np.mean(errors) == pytest.approx(mse, abs=4 * np.std(errors) / np.sqrt(2000))


def test_clusters_wrap_round_and_take_short_windows():
    heads = cluster([np.array([0.49, 0.1]), np.array([-0.47]), np.array([0.12, -0.49])], 2)
    np.testing.assert_allclose(sorted(heads), [-0.49, 0.11], atol=1e-4)


def test_a_basis_is_orthonormal_for_close_angles_and_leaves_out_equal_ones():
    atoms = steering(16, [0.1, 0.1 + 1e-7, -0.3, 0.1]) / 4
    basis = orthonormal_basis(atoms)
    np.testing.assert_allclose(adjoint(basis) @ basis, np.eye(3), atol=1e-14)
    np.testing.assert_allclose(basis @ adjoint(basis) @ atoms, atoms, atol=1e-14)


def test_regularized_pbce_is_its_stated_formula(rng):
    snapshots, atoms = three_sources(rng, 2), steering(16, SOURCES) / 4
    sample, projector = snapshots @ adjoint(snapshots) / 2, atoms @ np.linalg.pinv(atoms)
    values, vectors = np.linalg.eigh(projector @ (sample - np.eye(16)) @ projector)
    seen = (vectors * values.clip(0)) @ adjoint(vectors)
    paths = (atoms * (np.diag(adjoint(atoms) @ sample @ atoms).real - 1).clip(0)) @ adjoint(atoms)
    expected = np.eye(16) + (seen + paths * seen.trace() / paths.trace()) / 2
    fit = analysis.estimate(snapshots, "pbce-id", noise_power=1.0, phase_shifts=SOURCES)
    np.testing.assert_allclose(fit.covariance, expected, atol=1e-9)
