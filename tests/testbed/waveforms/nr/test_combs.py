"""The snapshots come from the comb that shows the neighbours, and unseen interference is named."""

import numpy as np
import pytest

from analysis.numerics import complex_normal, power
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.neighbours import random_data, with_dmrs
from testbed.waveforms.nr.reception import UNSEEN_INTERFERENCE, take_apart
from tests.nr_link import fading, received

ECHOES = ((0, 0.2e-6, 0.9e-6), (1, 0.5, 0.1))
LAYOUT = SlotLayout(12, mcs=4)


def steered(step):
    return np.exp(1j * step * np.arange(8))[:, None, None]


def among(combs, snr_db=10, layout=LAYOUT):
    """Return a grid with a neighbour 20 dB over the noise on each of those combs."""
    rng = np.random.default_rng(8)
    grid = received(rng, layout, fading(rng, 8, layout.blocks, ECHOES, 20), snr_db)
    for cell, comb in enumerate(combs):
        data = random_data(rng, *grid.shape[1:])
        grid += 10 * steered(1 + cell) * with_dmrs(data, layout, cell, comb, 3)
    return grid


def apart(grid, source="auto", layout=LAYOUT):
    return take_apart(grid, layout, 3, 5e-4, AnalysisConfig.of(snapshots_from=source))


def remarks(grid, source="auto", layout=LAYOUT):
    return apart(grid, source, layout).decode(np.eye(8)[None]).findings.remarks


@pytest.mark.parametrize("position", [0, 1])
@pytest.mark.parametrize(
    ("combs", "chosen"), [((0, 0, 0), "dmrs"), ((1,), "empty"), ((0, 0, 1), "both"), ((), "both")]
)
def test_the_default_takes_the_combs_that_show_the_neighbours(combs, chosen, position):
    layout = SlotLayout(12, mcs=4, dmrs_additional_position=position)
    grid = among(combs, layout=layout)
    expected, found = (apart(grid, source, layout).snapshots for source in (chosen, "auto"))
    assert np.array_equal(found[:, :, : expected.shape[2]], expected)
    assert found.shape[2] == 12 * (position + 1) - 1
    assert remarks(grid, layout=layout) == ()


def test_interference_on_both_combs_does_not_hide_that_one_shows_more():
    grid = among((0,)) + 10 * steered(-1) * complex_normal(np.random.default_rng(1), 14, 144)
    assert np.array_equal(apart(grid).snapshots[:, :, :11], apart(grid, "dmrs").snapshots)


def test_a_neighbour_on_one_block_of_the_other_comb_is_not_missed():
    grid = among((0,))
    grid[:, :, :12] = among((0, 1))[:, :, :12]
    assert np.array_equal(apart(grid).snapshots, apart(grid, "both").snapshots)


def test_a_strong_user_is_not_taken_for_a_neighbour():
    grid = among((), snr_db=40)
    assert np.array_equal(apart(grid).snapshots, apart(grid, "both").snapshots)
    assert remarks(grid) == ()


def test_a_chosen_comb_is_obeyed_and_is_pointed_out_if_it_misses_a_neighbour():
    grid, sources = among((1,)), ("dmrs", "empty", "both")
    levels = [power(apart(grid, source).snapshots[:, :, :4]).mean() for source in sources]
    assert levels == pytest.approx([1, 201, 101], rel=0.15)
    advised = ["--snapshots-from auto" in " ".join(remarks(grid, source)) for source in sources]
    assert advised == [True, False, True]


@pytest.mark.parametrize("combs", [(), (0, 0)])
@pytest.mark.parametrize(
    ("symbols", "unseen"), [([5], True), ([3, 4, 5, 6], True), (range(14), False)]
)
def test_interference_between_the_dmrs_symbols_is_pointed_out(combs, symbols, unseen):
    grid, burst = among(combs), complex_normal(np.random.default_rng(2), 14, 144)
    grid[:, symbols] += 3 * steered(-2) * burst[symbols]
    assert (UNSEEN_INTERFERENCE in remarks(grid)) == unseen
