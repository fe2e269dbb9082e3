"""This simpler predictive estimator is kept only as a rival for auto. The noise power is 1.

It learns an angular spectrum K, forms F = K (K + I)^-1, and returns
I + w (F S F^H + F) + (1 - w) K, with w = T / (T + 8 / T^1.5).
"""

import numpy as np

from analysis.array.geometry import steering
from analysis.numerics import from_spectrum, power, sample_covariance


def predictive(snapshots, rounds=30):
    elements, count = snapshots.shape
    atoms, identity = (
        steering(elements, np.arange(4 * elements) / (4 * elements)) / elements**0.5,
        np.eye(elements),
    )
    powers = np.maximum(power(atoms.conj().T @ snapshots).mean(axis=1) - 1, 0.05) / 4
    for _ in range(rounds):
        filters = atoms.conj().T @ np.linalg.inv(from_spectrum(atoms, powers) + identity)
        powers *= power(filters @ snapshots).mean(axis=1) / (filters * atoms.T).sum(axis=1).real
    spectrum = from_spectrum(atoms, powers)
    gain, weight = spectrum @ np.linalg.inv(spectrum + identity), count / (count + 8 / count**1.5)
    seen = gain @ sample_covariance(snapshots) @ gain.conj().T + gain
    return identity + weight * seen + (1 - weight) * spectrum
