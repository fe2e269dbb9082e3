"""This module defines what an estimator is given, and what it answers."""

import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.geometry import Geometry
from analysis.dsp.observation import Observation
from analysis.hybrid.dwells import Dwells
from analysis.numerics import ComplexArray, RealArray
from analysis.options import SequenceOptions

Result = TypeVar("Result")


@dataclass(frozen=True)
class Estimate:
    """An Estimate is an estimator's answer for one block.

    covariance: (elements, elements), noise included, in the snapshots' units.
    phase_shifts: the paper's beta, in cycles per element, in [-0.5, 0.5), strongest first;
        on a panel (paths, 2), along the columns' and the rows' axes; and
        empty for an estimator that uses no angles.
    converged: False if the solver stopped short of its duality gap.
    paths: how many paths the estimator took the block to have, if it counts them.
    """

    covariance: ComplexArray
    phase_shifts: RealArray = field(default_factory=lambda: np.empty(0))
    converged: bool = True
    paths: int | None = None
    # Snapshots whose sample covariance this is. They give the combiner far more quickly.
    snapshots: ComplexArray | None = field(default=None, repr=False, compare=False)
    # What the guard finds doubtful in a user's covariance, in words that follow the name.
    doubt: str = field(default="", repr=False, compare=False, kw_only=True)


@dataclass(frozen=True)
class _Observed:
    """These fields of a `Slot` come before the options in its arguments."""

    array: Geometry
    blocks: tuple[Observation, ...] = ()
    dwells: Dwells | None = None


@dataclass(frozen=True)
class Slot(SequenceOptions, _Observed):
    """A Slot is all that an estimator is given of one frame. The noise power is 1 on every element.

    Each option of `analysis.options`, such as `paths` or `eta`, is an attribute too.

    array: the elements' places. `steering` gives its steering vectors in the snapshots' units.
    blocks: the snapshots of each block, in order of frequency; empty on a hybrid array.
    dwells: a hybrid array's probing dwells, and else None.
    memory: the estimator's own dictionary, kept from one frame to the next if it `remembers`.
    true_phase_shifts: given only to an estimator that `needs_truth`.
    manifold: the array's measured responses, (elements, directions), not whitened; or None.
    tuning: one of the estimator's `tunings`.
    """

    memory: dict[str, Any] = field(default_factory=dict)
    true_phase_shifts: ArrayLike | None = None
    manifold: ComplexArray | None = None
    tuning: Any = None
    _shared: dict[Hashable, tuple[Any, float]] = field(default_factory=dict, repr=False)
    _spared_s: list[float] = field(default_factory=list, repr=False)

    @property
    def snapshots(self) -> ComplexArray:
        """Return all snapshots, (blocks, elements, T). The rows of a dead element are zero."""
        return np.array([block.snapshots for block in self.blocks])

    def steering(self, angles_deg: ArrayLike) -> ComplexArray:
        """Return steering vectors, (elements, angles), whitened as the snapshots are."""
        gains = self.blocks[0].element_gains[:, None] if self.blocks else 1.0
        return np.asarray(gains * self.array.steering(angles_deg))

    def clock(self) -> float:
        """Return a time in seconds, which runs on by the cost of any work that `shared` spared."""
        return time.perf_counter() + sum(self._spared_s)

    def shared(self, key: Hashable, work: Callable[[], Result]) -> Result:
        """Do work that several estimators need once, and charge its time to each of them."""
        if key in self._shared:
            self._spared_s.append(self._shared[key][1])
        else:
            began = self.clock()
            self._shared[key] = work(), self.clock() - began
        result: Result = self._shared[key][0]
        return result


#: From a slot to an answer for each block: an `Estimate`, or just its covariance.
Method = Callable[[Slot], Sequence[Estimate] | Sequence[ComplexArray] | ComplexArray]
