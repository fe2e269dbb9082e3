"""`auto` and `auto-pooled` learn that a geometry is wrong, and then hold their own with `fml`."""

import numpy as np
import pytest

from analysis.estimators.auto.model_check import check_model
from tests.benchmarks.auto import points
from tests.benchmarks.wrong_model import (
    BLOCKS,
    MISTAKES,
    circle,
    lead,
    mean_sinr_db,
    measured_frames,
)

SPARSE = np.append(np.zeros(14), [400.0, 1200.0])
NOT_SPANNING = ("Two polarizations, 8 by 1 by 2", "A compact circle of 16, unknown phases")


def test_a_spectrum_that_fits_is_left_as_it_is():
    fit = check_model(SPARSE, SPARSE + 1, SPARSE + 1, 64)
    assert (fit.scale, fit.white, fit.doubt) == pytest.approx((1, 0, 0), abs=1e-6)


def test_a_spectrum_that_misses_the_power_gives_way_to_white_interference():
    fit = check_model(SPARSE, np.full(16, 101.0), SPARSE + 1, 64)
    assert (fit.scale, fit.white) == pytest.approx((0, 100))
    assert fit.doubt > 0.99


@pytest.mark.parametrize("name", NOT_SPANNING)
def test_auto_holds_its_own_where_the_atoms_miss_part_of_the_space(name):
    assert lead(MISTAKES[name], (32, 10, 4), 1, 150) > -2


@pytest.mark.parametrize("name", [*NOT_SPANNING, "A 4 by 4 panel, shuffled"])
def test_auto_pooled_holds_its_own_on_a_wrong_geometry(name):
    assert lead(MISTAKES[name], (4, 30, 2), BLOCKS, 20) > -2


def test_auto_pooled_holds_its_own_on_measured_interference(data):
    frames, told = measured_frames(data, 2, symbols=[3]), circle(16, 0.53)
    assert (
        mean_sinr_db("auto-pooled", frames, told) > mean_sinr_db("fml-pooled", frames, told) - 0.3
    )


def test_one_snapshot_nulls_the_rays_of_many_interferers():
    auto, gae = points({}, 20, 1, ("auto", "pbce-gae"), 200)
    assert auto > gae - 2
