"""`oas` is oracle-approximating shrinkage: R = (1 - w) S + w (trace S / N) I.

S is the (N, N) sample covariance of T snapshots in unit noise. With a = trace(S^2) and b = (trace
S)^2,

    w = min(((1 - 2/N) a + b) / ((T + 1 - 2/N) (a - b/N)), 1).

Source: Chen, Wiesel, Eldar and Hero, "Shrinkage Algorithms for MMSE Covariance Estimation",
arXiv:0907.4698, equation 23. We apply that weight to complex snapshots unchanged.
"""

from analysis.dsp.observation import Observation
from analysis.estimators.common.shrinkage import WHY_NOT_ON_DWELLS, clipped_weight, shrink, traces
from analysis.estimators.interface import Estimator, each_block
from analysis.numerics import ComplexArray


def _covariance(block: Observation) -> ComplexArray:
    (a, b), elements, count = traces(block), block.live_elements, block.count
    weight = clipped_weight(
        (1 - 2 / elements) * a + b, (count + 1 - 2 / elements) * (a - b / elements)
    )
    return shrink(block, weight)


ESTIMATOR = Estimator(
    "oas",
    "The sample covariance, shrunk toward white by the oracle-approximating weight.",
    each_block(_covariance),
    why_not=WHY_NOT_ON_DWELLS,
    family="baseline",
    colour="#b5b35c",
    marker="<",
)
