"""Arrays in, numbers out. The names below are public; the modules behind them are not."""

from analysis.errors import AnalysisError
from analysis.estimating import ESTIMATORS, estimate, estimate_hybrid, estimate_slot
from analysis.estimators.interface import Estimate, Estimator, Slot
from analysis.estimators.pbce.atomic_norm import solve_atomic_norm
from analysis.estimators.pbce.atomic_norm.program import AtomicNormSolution

__all__ = [
    "ESTIMATORS",
    "AnalysisError",
    "AtomicNormSolution",
    "Estimate",
    "Estimator",
    "Slot",
    "estimate",
    "estimate_hybrid",
    "estimate_slot",
    "solve_atomic_norm",
]
