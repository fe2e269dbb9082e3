"""A sweep's trials must agree with the truth that comes with them."""

import numpy as np
import pytest

from analysis.array.geometry import UniformLine
from analysis.numerics import power
from analysis.simulation.channels.cdl import Cdl
from analysis.simulation.channels.cell import CellModel
from analysis.simulation.channels.rays import Rays
from analysis.simulation.montecarlo import Experiment
from analysis.simulation.scene import SceneModel


@pytest.mark.parametrize("channel", [Rays(), Cdl("cdl-b")], ids=["rays", "cdl"])
def test_trials_have_the_set_levels_and_snapshots_of_their_covariance(channel):
    cell = CellModel(channel, blocks=8, rot_db=10, load=0.5, user_snr_db=3)
    experiment = Experiment(SceneModel(UniformLine(4)), 12, cell=cell)
    trials = [experiment.trial(1, number) for number in range(250)]
    truths = np.concatenate([one.covariances for one in trials])
    assert np.einsum("bii", truths).real.mean() / 4 - 1 == pytest.approx(10, rel=0.1)
    assert np.mean([power(one.user_channels) for one in trials]) == pytest.approx(2, rel=0.1)
    snapshots = np.concatenate([one.snapshots for one in trials])
    white = np.linalg.solve(np.linalg.cholesky(truths), snapshots)
    assert power(white).mean() == pytest.approx(1, abs=0.02)
