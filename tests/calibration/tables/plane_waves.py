"""These helpers give the responses of six scattered elements on a grid of directions."""

import numpy as np

from analysis.array.response_table import unit_vectors

AZIMUTHS, ELEVATIONS = np.arange(-60.0, 61, 4), np.arange(-20.0, 21, 5)
PLACES = np.random.default_rng(0).uniform(-1.5, 1.5, (6, 3))
GRID = [one.ravel() for one in np.meshgrid(AZIMUTHS, ELEVATIONS, indexing="ij")]


def waves(azimuths, elevations):
    return np.exp(2j * np.pi * PLACES @ unit_vectors(azimuths, elevations).T)
