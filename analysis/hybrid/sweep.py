"""This module sweeps steered beams and keeps the best, as labs with a phased array do today."""

import numpy as np

from analysis.array.geometry import Geometry, PlacedArray, steering, sunflower
from analysis.hybrid.stage import AnalogStage
from analysis.hybrid.weights import HybridWeights
from analysis.numerics import ComplexArray, adjoint


def _steering_vectors(array: Geometry, count: int) -> ComplexArray:
    """Return (count, elements) vectors whose beams are spread evenly over what the array sees."""
    sines = (2 * np.arange(count) + 1) / count - 1
    if not isinstance(array, PlacedArray):
        return steering(array.elements, min(array.spacing_wavelengths, 0.5) * sines).T
    axes = array.axes()
    points = sines[:, None] if len(axes) == 1 else sunflower(count, len(axes))[:, : len(axes)]
    return array.toward(points @ axes).T


def swept_beams(stage: AnalogStage, array: Geometry, count: int) -> ComplexArray:
    """Return the (count, elements) weights of a sweep: calibrated beams at full gain.

    Every chain points the same way. With a codebook they are its own beams.
    """
    if stage.layout.codebook is not None:
        return stage.layout.codebook.spread(count)
    return stage.nearest(_steering_vectors(array, count) * np.abs(stage.gains))


def best_of_sweep(
    stage: AnalogStage, beams: ComplexArray, snapshots: ComplexArray, channels: ComplexArray
) -> HybridWeights:
    """Return the beam whose own dwell shows the highest SINR, with its digital stage.

    That SINR is h^H S^-1 h, where S is the chains' sample covariance, raised where it is below the
    noise. With one chain it is the user's power over that of the interference and noise.

    beams: (dwells, elements). snapshots: (dwells, chains, T). channels: h, (dwells, chains).
    """
    noise_rms = np.sqrt(stage.noise(beams))
    white, heard = snapshots / noise_rms[..., None], channels / noise_rms
    values, vectors = np.linalg.eigh(white @ adjoint(white) / white.shape[2])
    digital = (vectors / np.maximum(values, 1)[:, None] @ adjoint(vectors) @ heard[..., None])[
        ..., 0
    ]
    sinrs = (heard.conj() * digital).sum(axis=1).real
    best = int(sinrs.argmax())
    return HybridWeights(beams[best], digital[best] / noise_rms[best], float(sinrs[best]))
