"""Arrays in, numbers out. The names below are public; the modules behind them are not."""

from analysis.atomic_norm import solve_atomic_norm
from analysis.atomic_norm.program import AtomicNormSolution
from analysis.errors import AnalysisError
from analysis.estimators import ESTIMATORS, Estimate, estimate

__all__ = [
    "ESTIMATORS",
    "AnalysisError",
    "AtomicNormSolution",
    "Estimate",
    "estimate",
    "solve_atomic_norm",
]
