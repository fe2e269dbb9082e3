"""This module gives the part of a sample covariance that stands above the noise."""

import numpy as np

from analysis.numerics import ComplexArray, adjoint, from_spectrum


def excess_of_covariance(covariance: ComplexArray) -> ComplexArray:
    """Return (S - I)+, or S - I without its negative eigenvalues, for (N, N) S in unit noise."""
    values, vectors = np.linalg.eigh(covariance)
    return from_spectrum(vectors, np.maximum(values - 1, 0.0))


def excess_of_snapshots(snapshots: ComplexArray) -> ComplexArray:
    """Return (S - I)+ for the sample covariance S = Y Y^H / T of (N, T) snapshots Y in unit noise.

    For T < N the smaller matrix Y^H Y / T is decomposed. By a textbook identity, each of its
    eigenpairs (s, v) gives the eigenpair (s, Y v / sqrt(s T)) of S, whose other eigenvalues are 0.
    """
    elements, count = snapshots.shape
    if count >= elements:
        return excess_of_covariance(snapshots @ adjoint(snapshots) / count)
    values, vectors = np.linalg.eigh(adjoint(snapshots) @ snapshots / count)
    raised = np.maximum(values, 1.0)
    return from_spectrum(snapshots @ vectors, (raised - 1) / (raised * count))
