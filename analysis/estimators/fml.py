"""`fml` is the fast maximum likelihood estimate: R = V max(L, 1) V^H, where S = V L V^H.

S is a block's (N, N) sample covariance in unit noise. R is the likeliest covariance of Gaussian
snapshots that is nowhere below the noise. The derivation is a textbook one: the negative
log-likelihood T (log det R + trace(R^-1 S)) is least when R has the eigenvectors of S. Each
eigenvalue r of R then costs log r + l / r, which over r >= 1 is least at max(l, 1).
"""

from analysis.estimators.interface import Estimator, each_block
from analysis.numerics import positive_part

ESTIMATOR = Estimator(
    "fml",
    "Fast maximum likelihood: the sample covariance, with no eigenvalue below the noise.",
    each_block(lambda block: positive_part(block.covariance, floor=1.0)),
    why_not="it starts from the sample covariance of all the elements",
    family="baseline",
    colour="#d55e00",
    marker="^",
)
