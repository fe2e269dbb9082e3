"""Fast maximum likelihood."""

from analysis.estimators.interface import Estimator, each_block
from analysis.numerics import positive_part

ESTIMATOR = Estimator(
    "fml",
    "Fast maximum likelihood: the sample covariance, with no eigenvalue below the noise.",
    each_block(lambda block: positive_part(block.covariance, floor=1.0)),
    why_not="it starts from the sample covariance of all the elements",
    family="baseline",
    colour="#d55e00",
)
