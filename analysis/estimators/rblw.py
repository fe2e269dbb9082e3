"""Rao-Blackwellized Ledoit-Wolf shrinkage."""

from analysis.estimators.common.shrinkage import WHY_NOT_ON_DWELLS, shrink_by
from analysis.estimators.interface import Estimator, each_block

ESTIMATOR = Estimator(
    "rblw",
    "The sample covariance, shrunk toward white by the Rao-Blackwellized Ledoit-Wolf weight.",
    each_block(lambda block: shrink_by(block, (block.count - 2) / block.count, 2)),
    why_not=WHY_NOT_ON_DWELLS,
    family="baseline",
    colour="#e69f00",
)
