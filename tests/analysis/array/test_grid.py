"""Panels are recognized from their positions, and answer a wave as those positions do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.array.geometry import PlacedArray, UniformLine
from analysis.array.response_table import unit_vectors

DIRECTIONS = unit_vectors([-50, 5, 33], np.array([12, -9, 0]))


@given(st.integers(2, 9), st.integers(1, 5), st.integers(1, 2), st.integers(0, 999))
def test_a_panel_is_found_in_any_order_and_anywhere(columns, rows, polarizations, seed):
    rng, panel = np.random.default_rng(seed), PlacedArray.panel(columns, rows, polarizations)
    order = rng.permutation(panel.elements)
    places = np.array(panel.positions) * [1, 1, 1.4] + rng.normal(size=3)
    typed = places + rng.uniform(-1e-3, 1e-3, places.shape)
    array = PlacedArray.of(typed[order], np.array(panel.polarization or [0] * len(order))[order])
    grid = array.grid
    assert grid.shape == ((columns, rows) if rows > 1 else (columns,))
    assert grid.polarizations == polarizations
    ours, theirs = grid.steering(grid.phase_shifts(DIRECTIONS)), array.toward(DIRECTIONS)
    assert np.abs((ours.conj() * theirs).mean(axis=0)) == pytest.approx(1, abs=1e-3)


def test_columns_run_fastest_then_rows_upward_then_polarizations():
    panel = PlacedArray.panel(3, 2, 2)
    assert panel.positions[1] == (0.5, 0, 0)
    assert panel.positions[3] == panel.positions[9] == (0, 0, 0.5)
    assert panel.polarization == (0,) * 6 + (1,) * 6


def test_a_line_is_a_grid_of_one_axis():
    line = UniformLine(5, 0.4)
    shifts = line.grid.phase_shifts(unit_vectors([-20, 70]))
    assert shifts == pytest.approx(line.phase_shifts([-20, 70]))
    assert line.grid.steering(shifts) == pytest.approx(line.steering([-20, 70]))


def test_other_shapes_are_no_grid():
    panel, turns = np.array(PlacedArray.panel(4, 3).positions), np.arange(8) * np.pi / 4
    bent = panel + np.outer(np.arange(12) == 5, [0.05, 0, 0])
    circle, sparse = np.column_stack([np.cos(turns), np.sin(turns)]), [0, 0.5, 2, 3]
    for places in (panel[:-1], bent, circle, sparse, np.vstack([panel, panel + np.eye(3)[1] / 99])):
        assert PlacedArray.of(places).grid is None
