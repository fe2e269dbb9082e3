"""This module takes an array's second polarization as more snapshots of the first one's places.

A ray gives both polarizations the same plane wave, each with an amplitude of its own. So the mean
of their two covariances is that of a plain array, and holds each ray at its mean power.
"""

import numpy as np

from analysis.numerics import BoolArray, IntArray, RealArray

#: Elements within this distance share a place. It is 7 degrees of phase.
SAME_PLACE_WAVELENGTHS = 0.02


def elements_by_place(positions: RealArray, second: BoolArray, live: BoolArray) -> IntArray:
    """Return the indices of the elements to survey, as (1 or 2 polarizations, places).

    These are the places where both polarizations are live, or one polarization alone if that has
    more elements. The second may stand beside the first, since a shift changes no covariance.

    positions: (elements, 3), in wavelengths. second: which have the second polarization.
    """
    order = np.lexsort(positions.T)
    first, other = (order[(live & mask)[order]] for mask in (~second, second))
    choices = []
    if len(first) and len(other):
        for shift in (0.0, positions[second].mean(axis=0) - positions[~second].mean(axis=0)):
            apart = np.linalg.norm(positions[first, None] + shift - positions[other], axis=2)
            pairs = np.stack([first, other[apart.argmin(axis=1)]])
            choices.append(pairs[:, apart.min(axis=1) < SAME_PLACE_WAVELENGTHS])
    return max([*choices, first[None], other[None]], key=np.size)
