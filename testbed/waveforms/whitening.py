"""Spatial whitening lets a weak user be found under strong interference."""

import numpy as np

from analysis.numerics import ComplexArray

#: As a share of the trace. It lets a singular covariance be factorized.
DIAGONAL_LOADING = 1e-9


def whitener(samples: ComplexArray) -> ComplexArray:
    """Return a matrix that makes the rows of (elements, L) samples uncorrelated, at unit power.

    It is the textbook  C^-1,  (elements, elements), where  C C^H  is the Cholesky factorization of
    the sample covariance with a little diagonal loading.
    """
    from scipy import linalg

    # Only the lower triangle, which is all that the factorization reads.
    covariance = linalg.blas.zherk(1 / samples.shape[1], samples.T.astype(complex), trans=2).T
    floor = max(DIAGONAL_LOADING * np.trace(covariance).real, float(np.finfo(np.float32).tiny))
    root = np.linalg.cholesky(covariance + floor * np.eye(len(samples)))
    matrix: ComplexArray = linalg.lapack.ztrtri(root, lower=1)[0]
    return matrix.astype(samples.dtype)
