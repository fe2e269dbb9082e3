"""The SINR that is measured on known symbols must be unbiased."""

import numpy as np
import pytest

from analysis.combiner import measured_sinr
from analysis.numerics import complex_normal


@pytest.mark.parametrize("true_sinr", [0.2, 100])
def test_the_measured_sinr_is_unbiased(rng, true_sinr):
    symbols = np.exp(2j * np.pi * rng.random(40))
    received = np.sqrt(true_sinr) * symbols + complex_normal(rng, 4000, 1, 40)
    measured = [measured_sinr(np.array([2j]), one, symbols) for one in received]
    assert np.mean(measured) == pytest.approx(true_sinr, rel=0.02)
