import numpy as np
import pytest

import analysis
from analysis.array.geometry import PlacedArray, UniformLine, steering
from analysis.estimators import BUILT_IN
from analysis.estimators.pbce.gec import cluster
from analysis.numerics import complex_normal
from analysis.performance import theory
from analysis.simulation.scene import SceneModel
from tests.analysis.test_auto import ARRAYS
from tests.standard_scene import REFERENCE, SCATTER, figures

BASELINES = [name for name, one in BUILT_IN.items() if one.family == "baseline"]
ANGLE_FINDERS = [
    n for n, one in BUILT_IN.items() if one.projects and one.finds_angles and one.on_blocks
]

SOURCES = np.array([0.31, -0.12, 0.05])


def three_sources(rng, count=8, noise_rms=1.0):
    phases = np.exp(2j * np.pi * rng.random((3, count)))
    signal = steering(16, SOURCES) @ (np.array([[20], [10], [5]]) * phases)
    return signal + np.reshape(noise_rms, (-1, 1)) * complex_normal(rng, 16, count)


@pytest.mark.parametrize("cell", [(10, 4), (0, 2)])
def test_the_standard_scene_reaches_the_reference_figures(cell):
    for column, ours in figures(*cell, trials=400).items():
        assert np.all(np.array(ours) >= np.array(REFERENCE[cell][column]) - SCATTER), column
        if not column.startswith("pbce"):
            assert ours == pytest.approx(REFERENCE[cell][column], abs=SCATTER + 1), column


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


@pytest.mark.parametrize("name", analysis.ESTIMATORS)
@pytest.mark.parametrize("scale", [1e-9, 3e7])
def test_results_do_not_depend_on_scale(rng, name, scale):
    snapshots = three_sources(rng, 4)
    plain = analysis.estimate(snapshots, name, noise_power=1.0, phase_shifts=SOURCES)
    scaled = analysis.estimate(snapshots * scale, name, noise_power=scale**2, phase_shifts=SOURCES)
    np.testing.assert_allclose(scaled.covariance / scale**2, plain.covariance, atol=1e-3)


@pytest.mark.parametrize("shape", [*ARRAYS, "even line", "square"])
def test_order_origin_and_scale_do_not_change_an_estimate(rng, shape):
    positions = {
        "even line": np.outer(np.arange(8), [0.4, 0.3]),
        "square": 0.5 * np.array([(x, y) for x in range(3) for y in range(3)]),
        **ARRAYS,
    }[shape]
    elements = len(positions)
    noise = np.where(np.arange(elements) == 2, np.inf, rng.uniform(0.5, 2, elements))
    snapshots = SceneModel(PlacedArray.of(positions), 15, 2, 1).draw(rng).snapshots(4, rng)
    names = [*BASELINES, "ls", "auto", *(ANGLE_FINDERS if shape == "even line" else ())]
    if not PlacedArray.of(positions).is_regular():
        names = [name for name in names if not name.startswith("toeplitz")]
    for name in names:
        plain = analysis.estimate(snapshots, name, noise_power=noise, positions=positions)
        for order in (rng.permutation(elements), np.arange(elements)[::-1]):
            scale, origin = 10 ** rng.uniform(-6, 6), rng.normal(0, 9, positions.shape[1])
            other = analysis.estimate(
                scale * snapshots[order],
                name,
                noise_power=scale**2 * noise[order],
                positions=positions[order] + origin,
            )
            np.testing.assert_allclose(
                other.covariance / scale**2,
                plain.covariance[order][:, order],
                atol=0.05 if name in ANGLE_FINDERS else 1e-5,  # Those stop at a duality gap.
                err_msg=name,
            )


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
    inner = inverse @ (snapshots @ snapshots.conj().T / 2 - 1.5 * np.eye(16)) @ inverse.conj().T
    fit = analysis.estimate(
        snapshots, "pbce-id", noise_power=1.5, phase_shifts=SOURCES, regularize=False
    )
    expected = atoms @ inner @ atoms.conj().T + 1.5 * np.eye(16)
    np.testing.assert_allclose(fit.covariance, expected, atol=1e-9)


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


def test_the_baselines_on_a_case_worked_by_hand():
    # S = diag(8, 0.5, 0, 0) with T = 16, so a = 64.25, b = 72.25 and a - b/N = 46.1875.
    snapshots = np.zeros((4, 16))
    snapshots[0, :8], snapshots[1, 8:] = 4, 1
    sample, white = np.array([8, 0.5, 0, 0]), 8.5 / 4
    rblw = (14 / 16 * 64.25 + 72.25) / (18 * 46.1875)
    oas = (0.5 * 64.25 + 72.25) / (16.5 * 46.1875)
    expected = {
        "ls": sample,
        "mrc": [white] * 4,
        "loaded": sample + 10,
        "fml": [8, 1, 1, 1],
        "rblw": (1 - rblw) * sample + rblw * white,
        "oas": (1 - oas) * sample + oas * white,
    }
    for name, diagonal in expected.items():
        fit = analysis.estimate(snapshots, name, noise_power=1.0)
        np.testing.assert_allclose(fit.covariance, np.diag(diagonal), atol=1e-12, err_msg=name)


def test_clusters_wrap_round_and_take_short_windows():
    heads = cluster([np.array([0.49, 0.1]), np.array([-0.47]), np.array([0.12, -0.49])], 2)
    np.testing.assert_allclose(sorted(heads), [-0.49, 0.11], atol=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"estimator": "pbce-gea"}, "Did you mean 'pbce-gae'"),
        ({"paths": 4}, "1 to 3 paths"),
        ({"noise_power": 0}, "above zero"),
        ({"noise_power": [1, 1]}, "one for each"),
        ({"snapshots": np.full((4, 2), np.nan)}, "NaN"),
        ({"snapshots": np.ones(4)}, "shape"),
        ({"estimator": "pbce-id"}, "true angles"),
        ({"eta": 1.0}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(change, words):
    sound = {"snapshots": np.ones((4, 2)), "estimator": "pbce-gae", "noise_power": 1.0}
    with pytest.raises(analysis.AnalysisError, match=words):
        analysis.estimate(**sound | change)
