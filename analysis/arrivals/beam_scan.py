"""This module scans a beam over azimuth and elevation, and gives the angles of phase shifts."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.geometry import Geometry, PlacedArray, UniformLine
from analysis.array.grid import by_polarization
from analysis.array.response_table import UnplacedArray
from analysis.numerics import ComplexArray, RealArray

#: A panel faces forward if it is turned or tilted by less than 45°, whose cosine this is.
FACING_COSINE = 0.71


def _facing(array: Geometry) -> RealArray | None:
    """Return the unit vector along which a grid looks, or None if no grid looks forward."""
    if isinstance(array, UnplacedArray) or array.grid is None:
        return None
    steps = array.grid.steps
    normal = np.cross(steps[0], steps[1] if len(steps) > 1 else [0, 0, 1])
    if abs(normal[1]) <= FACING_COSINE * np.linalg.norm(normal):
        return None
    return np.asarray(normal * np.sign(normal[1]) / np.linalg.norm(normal))


def is_panel(array: Geometry) -> bool:
    """Tell whether the array has rows and columns that face forward, and so sees both angles."""
    return _facing(array) is not None and array.grid is not None and len(array.grid.shape) > 1


def directions_deg(array: Geometry, phase_shifts: RealArray) -> RealArray:
    """Return the azimuths and elevations of phase shifts, as (2, paths).

    Each is in front of the array, and near broadside if there are grating lobes. A line takes it to
    be on the horizon. There are none unless the array is a uniform line, a line of two
    polarizations or a panel.
    """
    if isinstance(array, UniformLine):
        azimuths = array.angles_deg(phase_shifts)
        return np.array([azimuths, np.zeros_like(azimuths)])
    grid, facing = array.grid, _facing(array)
    if grid is None or facing is None or not (is_panel(array) or array.polarization):
        return np.empty((2, 0))
    if np.ndim(phase_shifts) != len(grid.shape):  # They were not found on this grid.
        return np.empty((2, 0))
    seen = -grid.by_axis(phase_shifts) @ np.linalg.pinv(grid.steps).T
    ahead = np.sqrt(np.maximum(1 - (seen**2).sum(axis=1), 0))
    x, y, z = (seen + np.outer(ahead, facing)).T
    return np.degrees([np.arctan2(-x, y), np.arctan2(z, np.hypot(x, y))])


def steering_pairs(
    array: Geometry, azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0
) -> ComplexArray:
    """Return the steering vector of each polarization, as (elements, directions, polarizations).

    The two angles are broadcast together and flattened. Only a panel uses the elevations.
    """
    azimuths, elevations = map(np.ravel, np.broadcast_arrays(azimuths_deg, elevations_deg))
    if isinstance(array, PlacedArray) and is_panel(array):
        az, el = np.radians([azimuths, elevations])
        toward = [-np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]
        vectors = array.toward(np.transpose(toward))
    else:
        vectors = array.steering(azimuths)
    return by_polarization(vectors, array.polarization).reshape(*vectors.shape, -1)


def beam_powers(pairs: ComplexArray, covariance: ComplexArray, noise_power: RealArray) -> RealArray:
    """Return the beam's power over the noise's in each direction, as the polarizations' mean.

    pairs: from `steering_pairs`. noise_power: (elements,), infinite for a dead element.
    """
    powers = []
    for vectors in np.moveaxis(pairs, 2, 0):
        beams = vectors / noise_power[:, None]
        noise = (beams.conj() * vectors).sum(axis=0).real
        if noise.any():  # A whole polarization may be dead.
            heard = (beams.conj() * (covariance @ beams)).sum(axis=0).real
            powers.append(heard / np.where(noise > 0, noise, 1))  # A measured response may be 0.
    return np.asarray(np.mean(powers, axis=0))
