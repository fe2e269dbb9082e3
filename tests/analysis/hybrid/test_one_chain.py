"""With one RF chain, `auto` comes near the best weights, and passes the beam sweep."""

import numpy as np
import pytest

from analysis.array.geometry import UniformLine
from analysis.hybrid.sweep import best_of_sweep, swept_beams
from tests.one_chain import CODEBOOK, ECHOES, PANEL, RAYS, loss_db


@pytest.mark.parametrize(
    ("rig", "dwells", "method", "most_db"),
    [
        (RAYS, 16, "auto", 1.5),
        (CODEBOOK, 16, "auto", 0.5),
        pytest.param(ECHOES, 32, "auto", 4, marks=pytest.mark.slow),
        pytest.param(PANEL, 32, "auto", 3.5, marks=pytest.mark.slow),
        pytest.param(PANEL, 32, "adaptive", 1.5, marks=pytest.mark.slow),
    ],
)
def test_auto_is_near_the_best_weights_and_ahead_of_the_sweep(rig, dwells, method, most_db):
    own, swept = ([loss_db(rig, seed, dwells, m) for seed in range(11)] for m in (method, "sweep"))
    assert np.median(own) < most_db
    assert np.mean(own) < np.mean(swept)


@pytest.mark.parametrize("rig", [RAYS, CODEBOOK])
def test_a_sweep_of_as_many_beams_as_elements_covers_every_direction(rig):
    beams = swept_beams(rig.stage, rig.array, 16)
    gains = np.abs(beams.conj() @ UniformLine(16).steering(np.linspace(-90, 90, 721))) ** 2
    # Orthogonal beams cross 3.9 dB under their peaks.
    assert 10 * np.log10(gains.max(axis=0).min() / 16**2) == pytest.approx(-3.9, abs=0.2)


def test_the_sweep_keeps_the_best_sinr_and_not_the_loudest_beam():
    snapshots = np.sqrt([1600, 16.001, 4]).reshape(3, 1, 1) * np.ones(8)
    beams = swept_beams(RAYS.stage, RAYS.array, 3)
    best = best_of_sweep(RAYS.stage, beams, snapshots, np.array([[40], [8j], [7]]))
    np.testing.assert_array_equal(best.analog, beams[1])
    assert best.predicted_sinr == pytest.approx(64 / 16.001)
