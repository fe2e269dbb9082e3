"""The paper's estimators, and ours, on panels of one and of two polarizations."""

import numpy as np
import pytest

import analysis
from analysis.array.geometry import PlacedArray
from analysis.dsp.observation import Observation
from analysis.estimators import BUILT_IN
from analysis.estimators.pbce.atomic_norm import cvxpy_solver
from analysis.estimators.pbce.atomic_norm.program import Program
from analysis.numerics import complex_normal, power
from analysis.performance.theory import mean_square_error, pbce_mse
from analysis.simulation.scene import SceneModel
from tests.benchmarks.panels import throughputs

SHIFTS = np.array([[0.21, -0.08], [-0.3, 0.12]])
FINDERS = [n for n, one in BUILT_IN.items() if one.projects and one.finds_angles and one.on_blocks]


def two_waves(array, rng, count=6):
    """The first wave is the stronger, and each has a polarization of its own."""
    second = np.array(array.polarization or [0] * array.elements)[:, None]
    waves = array.grid.steering(SHIFTS) * np.where(second, [0.5j, -1], [1, 0.6]) * [30, 12]
    return waves @ complex_normal(rng, 2, count) + complex_normal(rng, array.elements, count)


def estimate(snapshots, name, array, order=slice(None), **options):
    kinds = np.array(array.polarization)[order] if array.polarization else None
    options |= {"positions": np.array(array.positions)[order], "polarization": kinds}
    return analysis.estimate(snapshots[order], name, **{"noise_power": 1.0} | options)


@pytest.mark.parametrize("polarizations", [1, 2])
@pytest.mark.parametrize("name", FINDERS)
def test_each_form_of_pbce_finds_both_axes_in_any_order(rng, name, polarizations):
    array = PlacedArray.panel(6, 4, polarizations)
    snapshots, order = two_waves(array, rng), rng.permutation(array.elements)
    plain, shuffled = (estimate(snapshots, name, array, o, paths=2) for o in (slice(None), order))
    assert plain.phase_shifts == pytest.approx(SHIFTS, abs=0.01)
    assert shuffled.covariance == pytest.approx(plain.covariance[np.ix_(order, order)], abs=1e-5)


def test_paths_are_counted_with_dead_and_noisy_elements_and_noise_has_few(rng):
    array, noise = PlacedArray.panel(6, 4, 2), np.linspace(0.5, 3, 48)
    snapshots = two_waves(array, rng) + np.sqrt(noise)[:, None] * complex_normal(rng, 48, 6)
    noise = np.where(np.arange(48) % 11 == 3, np.inf, noise + 1)
    fit = estimate(snapshots, "pbce-gae", array, noise_power=noise)
    assert fit.phase_shifts[:2] == pytest.approx(SHIFTS, abs=0.005)
    counts = [estimate(complex_normal(rng, 48, 4), "pbce-gae", array).paths for _ in range(60)]
    assert 0.1 < np.mean(counts) < 0.7  # The false alarms are meant to be 0.3.


@pytest.mark.parametrize("polarizations", [1, 2])
def test_the_two_level_program_finds_the_same_waves(rng, polarizations):
    array = PlacedArray.panel(3, 3, polarizations)
    fit = estimate(two_waves(array, rng, 2), "pbce-gae", array, paths=2, solver="cvxpy")
    found = fit.phase_shifts[np.argsort(-fit.phase_shifts[:, 0])]  # Two snapshots cannot rank.
    assert found == pytest.approx(SHIFTS, abs=0.02)


def test_the_two_level_program_shrinks_one_wave_as_the_closed_form_says():
    """For n = c a with |a| = 1, the optimum is y = (c - eta / (2 - 2 eta)) a."""
    grid = PlacedArray.panel(3, 2).grid
    atom = grid.steering(SHIFTS[:1]) / np.sqrt(6)
    solution = cvxpy_solver.solve(Program(5 * atom, 0.6, np.ones(6), grid), 1e-7)
    assert solution.denoised == pytest.approx(4.25 * atom, abs=1e-3)
    assert solution.toeplitz == pytest.approx(4.25 * atom @ atom.conj().T, abs=1e-3)


def test_the_printed_formula_has_the_papers_mse_with_two_vectors_a_direction(rng):
    array = PlacedArray.panel(4, 4, 2)
    scene = SceneModel(array, rot_db=-8, interferers=2, rays=2, elevation_deg=15).draw(rng)
    errors = []
    for _ in range(400):
        block = Observation.whiten(scene.snapshots(4, rng), 1.0, array)
        slot = analysis.Slot(
            array, (block,), regularize=False, true_phase_shifts=scene.phase_shifts
        )
        fit = BUILT_IN["pbce-id"].run(slot)[0]
        errors.append(mean_square_error(fit.covariance, scene.covariance))
    assert np.mean(errors) == pytest.approx(pbce_mse(scene.covariance, 4, 8), rel=0.1)


def test_each_polarization_has_the_set_power_in_the_mean(rng):
    model = SceneModel(PlacedArray.panel(2, 2, 2), rot_db=10, elevation_deg=15)
    levels = np.mean([power(model.draw(rng).signatures).sum(axis=1) for _ in range(600)], axis=0)
    assert levels == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"positions": [0, 0.5, 0, 0.5]}, "same place.* in polarization"),
        ({"positions": [0, 0.5, 0, 0.5], "polarization": [0, 1, 0, 1]}, "same place"),
        ({"positions": [0, 0.5, 0, 0.5], "polarization": [0, 0, 2, 2]}, "0 or 1"),
        ({"polarization": [0, 0, 1, 1]}, "in positions"),
    ],
)
def test_a_wrong_description_names_the_argument(keys, words):
    with pytest.raises(analysis.AnalysisError, match=words):
        analysis.estimate(np.ones((4, 2)), "fml", noise_power=1.0, **keys)


def test_pbce_and_auto_are_well_ahead_of_fml_on_a_panel_of_two_polarizations():
    found = throughputs("8x4x2", 20, ("fml", "pbce-gae", "auto"), 40)
    assert found["pbce-gae"] > found["fml"] + 8
    assert found["auto"] > found["fml"] + 8
