"""Steering vectors and phase shifts must follow the documented conventions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.array.geometry import UniformLine
from analysis.array.grid import wrap


def test_a_wave_from_a_positive_angle_reaches_element_zero_first():
    np.testing.assert_allclose(UniformLine(3).steering([30])[:, 0], [1, -1j, -1], atol=1e-12)


@given(st.floats(-1e3, 1e3))
def test_phase_shifts_wrap_into_the_half_open_range(value):
    for shift in (value, np.nextafter(-0.5, -1)):
        assert -0.5 <= wrap(shift) < 0.5
        assert np.exp(2j * np.pi * (wrap(shift) - shift)) == pytest.approx(1)
