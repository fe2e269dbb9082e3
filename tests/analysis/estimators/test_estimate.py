"""`analysis.estimate` reaches the known figures, in any units and order, and names bad input."""

import numpy as np
import pytest

import analysis
from analysis.array.geometry import PlacedArray, steering
from analysis.estimators import BUILT_IN
from analysis.numerics import complex_normal
from analysis.simulation.scene import SceneModel
from tests.analysis.estimators.test_auto import ARRAYS
from tests.standard_scene import REFERENCE, SCATTER, figures

BASELINES = [name for name, one in BUILT_IN.items() if one.is_baseline and one.on_blocks]
ANGLE_FINDERS = [
    n for n, one in BUILT_IN.items() if one.projects and one.finds_angles and one.on_blocks
]

SOURCES = np.array([0.31, -0.12, 0.05])


def three_sources(rng, count=8, noise_rms=1.0):
    phases = np.exp(2j * np.pi * rng.random((3, count)))
    signal = steering(16, SOURCES) @ (np.array([[20], [10], [5]]) * phases)
    return signal + np.reshape(noise_rms, (-1, 1)) * complex_normal(rng, 16, count)


@pytest.mark.parametrize("cell", [(10, 4), (0, 2)])
@pytest.mark.slow
def test_the_standard_scene_reaches_the_reference_figures(cell):
    for column, ours in figures(*cell, trials=400).items():
        assert np.all(np.array(ours) >= np.array(REFERENCE[cell][column]) - SCATTER), column
        if not column.startswith("pbce"):
            assert ours == pytest.approx(REFERENCE[cell][column], abs=SCATTER + 1), column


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
