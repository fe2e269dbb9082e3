"""What an angle estimator is asked for, and what it answers."""

from dataclasses import dataclass, field

import numpy as np

from analysis.numerics import RealArray


@dataclass(frozen=True)
class Search:
    """Find at most `paths` phase shifts. eta None means the default for the data's size.

    counted: `paths` was estimated from these snapshots.
    """

    paths: int
    eta: float | None = None
    solver: str = "newton"
    counted: bool = False


@dataclass(frozen=True)
class Angles:
    """Phase shifts in cycles per element, strongest first. weights: of the atoms, if any."""

    phase_shifts: RealArray
    converged: bool = True
    weights: RealArray = field(default_factory=lambda: np.empty(0))
