"""Spatial whitening, which lets a weak user be found under strong interference."""

import numpy as np

from analysis.numerics import ComplexArray


def whitener(samples: ComplexArray) -> ComplexArray:
    """A matrix that makes the rows of (elements, L) samples uncorrelated and of unit power."""
    from scipy import linalg

    # Only the lower triangle, which is all that the factorization reads.
    covariance = linalg.blas.zherk(1 / samples.shape[1], samples.T.astype(complex), trans=2).T
    floor = max(1e-9 * np.trace(covariance).real, float(np.finfo(np.float32).tiny))
    root = np.linalg.cholesky(covariance + floor * np.eye(len(samples)))
    matrix: ComplexArray = linalg.lapack.ztrtri(root, lower=1)[0]
    return matrix.astype(samples.dtype)
