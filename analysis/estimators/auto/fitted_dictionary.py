"""This module gives `auto` and `auto-pooled` their steering vectors on a panel.

A grid of directions that is fine enough on two axes has some ten atoms for each element, and still
misses a strong ray by more than the noise. So the plane waves are first fitted with no grid. The
atoms are then those waves, four close neighbours of each for the error in its direction, and a
coarse grid of even beams, which spans whatever the waves leave. The method is ours.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from analysis.array.grid import Grid, by_polarization
from analysis.dsp.observation import Observation
from analysis.estimators.auto.directions import PanelDirections
from analysis.estimators.pbce.formula import learnt_polarizations
from analysis.estimators.pbce.grid_fit import fit_waves
from analysis.estimators.pbce.path_count import least_beam_energy
from analysis.numerics import ComplexArray, RealArray

#: A wave's neighbours lie this far from it along each axis. 0.12 did as well on four panels.
NEIGHBOUR_BEAMWIDTHS = 0.15
#: At most one wave is fitted for so many places. More could not be told from diffuse power.
PLACES_PER_WAVE = 3
#: The even beams lie so many to a beamwidth. With 1, diffuse interference cost a point more.
OVERSAMPLING = 1.5
#: A fit with no grid matches chance about as well as so many fixed directions for each element.
#: With the atoms' own number, a shuffled panel fell 3 points under `fml`.
SEARCHED_PER_ELEMENT = 16


def suits(block: Observation, manifold: ComplexArray | None) -> bool:
    """Tell whether the array is an even panel, and no response table takes its place."""
    grid = None if block.placed is None or manifold is not None else block.placed.grid
    return grid is not None and len(grid.shape) == 2


def _on_live_elements(atoms: ComplexArray, gains: RealArray) -> ComplexArray:
    """Return the atoms' live rows, without the atoms of a polarization that is all dead."""
    return np.asarray(atoms[gains > 0][:, atoms.any(axis=0)])


@lru_cache(maxsize=4)
def _even_beams(grid: Grid, element_gains: bytes) -> PanelDirections:
    """Return the coarse grid of beams. The gains come as bytes, so that it can be cached."""
    gains, points = np.frombuffer(element_gains), np.ceil(OVERSAMPLING * np.array(grid.shape))
    beams = np.indices(tuple(points.astype(int))).reshape(2, -1).T / points
    atoms = by_polarization(grid.steering(beams), grid.polarization)
    atoms = gains[:, None] / np.sqrt(len(gains)) * atoms
    return PanelDirections.none(grid, gains).joined(_on_live_elements(atoms, gains))


def fitted_dictionary(block: Observation) -> PanelDirections:
    """Return the atoms of unit length for these snapshots on a panel."""
    grid, count = block.grid, block.count
    shape, threshold = np.array(grid.shape), least_beam_energy(grid, count)
    if count > block.elements:  # Only the components that stand above the noise are worth fitting.
        root = block.signal_root(block.elements)
        edge = (1 + np.sqrt(block.elements / count)) ** 2 - 1
        block = replace(
            block, snapshots=root[:, np.linalg.norm(root, axis=0) ** 2 > edge] * count**0.5
        )
        threshold -= count * grid.polarizations  # The noise has been taken out.
    waves = np.empty((0, 2))
    if block.count:
        most = shape.prod() // PLACES_PER_WAVE
        waves = fit_waves(block.snapshots, block.element_gains, grid, threshold, most).phase_shifts
    offsets = NEIGHBOUR_BEAMWIDTHS * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) / shape
    gains, beams = block.element_gains, _even_beams(grid, block.element_gains.tobytes())
    if not len(waves):
        return beams
    atoms = block.atoms(np.vstack([waves + offset for offset in offsets]))
    if grid.polarizations > 1:
        atoms = np.hstack([atoms, learnt_polarizations(block.atoms(waves), block.snapshots)])
    return beams.joined(_on_live_elements(atoms, gains))
