"""This module improves the sample covariance with its own average along the diagonals.

Uncorrelated plane waves give a covariance whose entries depend only on the displacement between two
elements: a Toeplitz matrix on a line, and a two-level one on a grid. Averaging the sample
covariance S over equal displacements gives such a matrix, M. It shows where interference comes from
with far less noise than S has, but it loses the phases between one interferer's coherent rays. So

    R = I + (1 - w) F (S - I)+ F + w M,    F = M (M + k I)^-1,

where ( )+ drops negative eigenvalues. F takes the noise off S in the directions that M shows to be
empty. The weight w is high while the interference is near the noise, or while every snapshot still
shows a new interferer. The constants were fitted on 25 scenes of 4 to 32 elements; the published
figures are from other draws.
"""

from functools import lru_cache

import numpy as np

from analysis.array.geometry import PlacedArray
from analysis.dsp.observation import Observation
from analysis.numerics import ComplexArray, IntArray, RealArray, adjoint

#: Each lag is weighted by its share of the pairs to this power, since long lags are seen seldom.
TAPER = 0.25
#: A negative eigenvalue of M marks a direction with interference too. It counts with this share.
NEGATIVE_SHARE = 0.45
#: The terms of w: for interferers that were not seen yet, and for the noise.
UNSEEN_WEIGHT, UNSEEN_POWER, NOISE_WEIGHT = 0.45, 6.5, 5.0
#: k, where there are far fewer snapshots than elements.
WIENER_NOISE = 1.5
#: The share of the interference that F lets through in every direction, for the array's errors.
ARRAY_ERROR = 0.02
#: The interference is taken as at least this much of the noise, so that it can be divided by.
LEAST_ROT = 1e-6


@lru_cache(maxsize=8)
def _lags(elements: int, placed: PlacedArray | None) -> IntArray:
    """Return (elements, elements) labels that are equal for equal displacements."""
    return (placed or PlacedArray.of(np.arange(elements))).lags()


def _from_eigenvalues(vectors: ComplexArray, values: RealArray) -> ComplexArray:
    """Return V diag(values) V^H for each matrix V of a stack."""
    return np.asarray((vectors * values[:, None]) @ adjoint(vectors))


def lag_average(interference: ComplexArray, lags: IntArray, gains: RealArray) -> ComplexArray:
    """Return the tapered least-squares fit of  gains[i] gains[j] r(lags[i, j])  to each matrix.

    interference: (matrices, elements, elements). gains: (elements,), of the steering vectors.
    """
    weights, labels = np.outer(gains, gains).ravel(), lags.ravel()
    pairs = np.bincount(labels, weights**2)
    scales = np.where(pairs > 0, pairs, np.inf) ** (TAPER - 1) / pairs.max() ** TAPER
    sums = [
        np.bincount(labels, one.real) + 1j * np.bincount(labels, one.imag)
        for one in interference.reshape(len(interference), -1) * weights
    ]
    return np.asarray((weights * (scales * sums)[:, labels]).reshape(interference.shape))


def blend(samples: ComplexArray, counts: RealArray, block: Observation) -> ComplexArray:
    """Return the estimate R for each sample covariance, in unit noise.

    samples: (matrices, elements, elements), from (matrices,) `counts` of snapshots.
    block: any block of the frame, for the elements' places and noise.
    """
    live = np.flatnonzero(block.element_gains)
    samples, elements = samples[:, live[:, None], live], len(live)
    lags = _lags(block.elements, block.placed)[live[:, None], live]
    values, vectors = np.linalg.eigh(samples)
    rot = np.maximum(values.mean(axis=1, keepdims=True) - 1, LEAST_ROT)

    averaged = lag_average(samples - np.eye(elements), lags, block.element_gains[live])
    spectrum, axes = np.linalg.eigh(averaged)
    spectrum = np.maximum(spectrum, -NEGATIVE_SHARE * spectrum)
    spectrum *= rot / np.maximum(spectrum.mean(axis=1, keepdims=True), rot)

    # The share of the snapshots that each showed a new interferer, above what noise alone reaches.
    counts = counts[:, None]
    noise_edge, scarcity = (1 + np.sqrt(elements / counts)) ** 2, elements / (elements + counts)
    novelty = (1 - noise_edge / np.maximum(values, noise_edge)).sum(axis=1, keepdims=True) / counts
    weight = UNSEEN_WEIGHT * novelty**UNSEEN_POWER + NOISE_WEIGHT * scarcity**2 / (1 + rot)
    weight = np.minimum(weight, 1.0)

    passed = spectrum + ARRAY_ERROR * rot
    cleaned = _from_eigenvalues(axes, passed / (passed + WIENER_NOISE * scarcity)) @ vectors
    seen = _from_eigenvalues(cleaned, (1 - weight) * np.maximum(values - 1, 0.0))
    return block.with_dead_elements(seen + _from_eigenvalues(axes, weight * spectrum + 1))
