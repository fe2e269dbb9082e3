"""`rblw` is Rao-Blackwellized Ledoit-Wolf shrinkage: R = (1 - w) S + w (trace S / N) I.

S is the (N, N) sample covariance of T snapshots in unit noise. With a = trace(S^2) and b = (trace
S)^2,

    w = min(((T - 2)/T a + b) / ((T + 2) (a - b/N)), 1).

Source: Chen, Wiesel, Eldar and Hero, "Shrinkage Algorithms for MMSE Covariance Estimation",
arXiv:0907.4698, equation 17. We apply that weight to complex snapshots unchanged.
"""

from analysis.dsp.observation import Observation
from analysis.estimators.common.shrinkage import WHY_NOT_ON_DWELLS, clipped_weight, shrink, traces
from analysis.estimators.interface import Estimator, each_block
from analysis.numerics import ComplexArray


def _covariance(block: Observation) -> ComplexArray:
    (a, b), elements, count = traces(block), block.live_elements, block.count
    weight = clipped_weight((count - 2) / count * a + b, (count + 2) * (a - b / elements))
    return shrink(block, weight)


ESTIMATOR = Estimator(
    "rblw",
    "The sample covariance, shrunk toward white by the Rao-Blackwellized Ledoit-Wolf weight.",
    each_block(_covariance),
    why_not=WHY_NOT_ON_DWELLS,
    family="baseline",
    colour="#e69f00",
    marker="v",
)
