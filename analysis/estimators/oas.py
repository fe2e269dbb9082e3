"""Oracle-approximating shrinkage."""

from analysis.estimators.common.shrinkage import WHY_NOT_ON_DWELLS, shrink_by
from analysis.estimators.interface import Estimator, each_block

ESTIMATOR = Estimator(
    "oas",
    "The sample covariance, shrunk toward white by the oracle-approximating weight.",
    each_block(lambda block: shrink_by(block, *[1 - 2 / block.live_elements] * 2)),
    why_not=WHY_NOT_ON_DWELLS,
    family="baseline",
    colour="#b5b35c",
)
