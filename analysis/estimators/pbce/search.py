"""These types say what an angle search is asked for, and what it answers."""

from dataclasses import dataclass, field

import numpy as np

from analysis.numerics import RealArray


@dataclass(frozen=True)
class Angles:
    """Angles holds the phase shifts that a search found, in cycles per element, strongest first.

    phase_shifts: (paths,) on a line, and (paths, 2) on a panel.
    converged: False if the solver stopped short of its duality gap.
    weights: each atom's weight in Q, if the search has one.
    """

    phase_shifts: RealArray
    converged: bool = True
    weights: RealArray = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Search:
    """A Search asks for at most `paths` phase shifts.

    eta: the program's weight. None means the default for the data's size.
    counted: the waves that were fitted to these snapshots to estimate `paths`, if it was not given.
    """

    paths: int
    eta: float | None = None
    solver: str = "newton"
    counted: Angles | None = None
