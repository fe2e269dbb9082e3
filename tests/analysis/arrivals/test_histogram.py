"""The angles of many estimates must pool into their sources' directions."""

import numpy as np

from analysis.array.grid import wrap
from analysis.arrivals.histogram import AngleHistogram


def test_the_angles_of_many_estimates_merge_strongest_first(rng):
    histogram = AngleHistogram(8)
    for _ in range(200):
        histogram.add(np.array([0.4991, 0.1234]) + rng.normal(0, 0.003, 2), np.array([1.0, 4.0]))
    np.testing.assert_allclose(wrap(histogram.peaks() - [0.1234, 0.4991]), 0, atol=6e-4)
