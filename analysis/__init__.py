"""Arrays in, numbers out. The names below are public; the modules behind them are not.

They load on first use, so that the command can read `analysis.options` without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from analysis.errors import AnalysisError

if TYPE_CHECKING:
    from analysis.estimating import ESTIMATORS, estimate, estimate_hybrid, estimate_slot
    from analysis.estimators.interface import Estimator
    from analysis.estimators.pbce.atomic_norm import solve_atomic_norm
    from analysis.estimators.pbce.atomic_norm.program import AtomicNormSolution
    from analysis.estimators.slot import Estimate, Slot

#: Every other public name is in `estimating`.
_MODULES = {
    "AtomicNormSolution": "estimators.pbce.atomic_norm.program",
    "Estimate": "estimators.slot",
    "Estimator": "estimators.interface",
    "Slot": "estimators.slot",
    "solve_atomic_norm": "estimators.pbce.atomic_norm",
}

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


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'analysis' has no attribute {name!r}")
    return getattr(import_module(f"analysis.{_MODULES.get(name, 'estimating')}"), name)


def __dir__() -> list[str]:
    return __all__
