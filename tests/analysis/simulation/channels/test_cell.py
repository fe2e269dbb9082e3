"""A cell's neighbours must send on runs of blocks, at the set load."""

import numpy as np

from analysis.simulation.channels.cell import CellModel
from analysis.simulation.channels.rays import Rays


def test_a_cell_sends_to_one_user_at_a_time_in_runs_and_at_its_load(rng):
    model = CellModel(Rays(), cells=2000, users=3, load=0.4)
    schedule = model.schedule(rng).reshape(2000, 3, 24)
    assert schedule.sum(axis=1).max() == 1
    np.testing.assert_allclose(schedule.mean(axis=(0, 2)), 0.4 / 3, atol=0.015)
    changes = np.diff(schedule, axis=2).any(axis=1)
    assert changes.any()
    assert not (changes[:, 1:] & changes[:, :-1]).any()
