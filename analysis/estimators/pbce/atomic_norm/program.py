"""This module states the atomic-norm program of arXiv:2304.14871, Section IV-A.

    minimize    (1 - eta)/T  sum_t |n_t - y_t|^2  +  eta/2 (tau + trace Q)
    subject to  [[Q, y_t], [y_t^H, tau]] >= 0 for every t,  Q Hermitian Toeplitz.

There is one constraint per snapshot and one shared tau. This is not the usual multi-snapshot
atomic norm; the two agree only for T = 1.
"""

from dataclasses import dataclass
from functools import lru_cache

from analysis.array.grid import Grid
from analysis.numerics import ComplexArray, RealArray


@dataclass(frozen=True)
class Program:
    """A Program holds the data of one atomic-norm problem.

    snapshots: the n_t, (elements, T).
    eta: the weight of sparsity against fit, between 0 and 1.
    element_gains: (elements,), of mean square 1. The fit is |n_t - element_gains * y_t|^2, which is
        what whitening unequal noise makes of it. All ones gives the paper's program.
    grid: of a panel. Q is then two-level Toeplitz, the same on both polarizations, and zero between
        them. Only cvxpy solves that.
    """

    snapshots: ComplexArray
    eta: float
    element_gains: RealArray
    grid: Grid | None = None


@dataclass(frozen=True)
class AtomicNormSolution:
    """An AtomicNormSolution holds a solver's answer, and how near the optimum it is.

    toeplitz: Q, (elements, elements).
    denoised: the y_t, (elements, T).
    duality_gap: the optimum lies at most this far below `objective`. It is None from cvxpy, whose
        solver certifies nothing.
    """

    objective: float
    toeplitz: ComplexArray
    denoised: ComplexArray
    duality_gap: float | None
    converged: bool
    iterations: int


@lru_cache(maxsize=256)
def default_eta(elements: int, snapshot_count: int) -> float:
    """Return our weight for unit noise power, at which noise alone raises about one atom.

    eta = 2 lambda / (1 + 2 lambda) keeps an atom whose mean beam power is above lambda^2, and the
    beam power of noise is Gamma(T)/T. lambda^2 is that distribution's upper 1/N quantile.
    """
    from scipy.special import gammainccinv

    threshold = float(gammainccinv(snapshot_count, 1 / elements) / snapshot_count) ** 0.5
    return float(2 * threshold / (1 + 2 * threshold))
