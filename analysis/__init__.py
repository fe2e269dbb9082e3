"""Arrays in, numbers out. The names below are public; the modules behind them are not."""

from analysis.atomic_norm import solve_atomic_norm
from analysis.atomic_norm.program import AtomicNormSolution
from analysis.errors import AnalysisError
from analysis.estimators import ESTIMATORS, Estimate, estimate
from analysis.hybrid.estimators import estimate_hybrid

__all__ = [
    "ESTIMATORS",
    "AnalysisError",
    "AtomicNormSolution",
    "Estimate",
    "estimate",
    "estimate_hybrid",
    "solve_atomic_norm",
]
