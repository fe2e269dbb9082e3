"""This module says what an estimator is. `slot` has what it is given, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from analysis.array.geometry import Geometry, PlacedArray
from analysis.dsp.observation import Observation
from analysis.errors import AnalysisError
from analysis.estimators.guard import run_guarded
from analysis.estimators.slot import Estimate, Method, Slot


@dataclass(frozen=True)
class Estimator:
    """An Estimator is one way to estimate the interference. Help, plots and refusals follow it.

    on_blocks: for a digital array. It gives each block's covariance, noise included.
    on_dwells: for a hybrid array. It gives a list of one covariance, of the interference alone.
    why_not: the reason, if one of those two is missing.
    family: whose it is. The baselines are always scored, as the rivals of the rest.
    projects: it is a form of PBCE. finds_angles: it finds the angles itself.
    needs_line: it works only on a uniform line. needs_truth: it is told the true angles.
    needs_grid: it works only where displacements between elements repeat, as on a line or a grid.
    needs_full_grid: it works only on a uniform line or panel.
    needs_neighbours: it pools a frame's blocks, so it is compared with baselines that do too.
    sweeps: its covariance is a mere placeholder, and the receiver sweeps beams for it.
    tunings: a list of settings to choose from, or a function of the slot that gives one. Each is
        scored as `Slot.tuning`, and a frame counts with the one that did best in those before it.
    remembers: it uses `Slot.memory`, so frames must reach it in order.
    by_default: it runs when no estimators are named.
    colour: in plots. marker: matplotlib's, of a built-in one.
    operations: the paper's count of them, from N, T and the number of paths.
    """

    name: str
    description: str
    on_blocks: Method | None = None
    on_dwells: Method | None = None
    why_not: str = ""
    family: Literal["paper", "baseline", "ours", "user"] = "user"
    projects: bool = False
    finds_angles: bool = False
    needs_line: bool = False
    needs_truth: bool = False
    needs_neighbours: bool = False
    remembers: bool = False
    tunings: Callable[[Slot], Sequence[Any]] = lambda slot: [None]
    by_default: bool = True
    colour: str | None = None
    operations: Callable[[int, int, int], float] | None = None
    needs_grid: bool = field(default=False, kw_only=True)
    needs_full_grid: bool = field(default=False, kw_only=True)
    sweeps: bool = field(default=False, kw_only=True)
    marker: str | None = field(default=None, kw_only=True)
    # The modules of `analysis` whose compiled code it calls, so that they can be compiled ahead.
    compiled_modules: tuple[str, ...] = field(default=(), repr=False, compare=False)
    # A function and its arguments that make this estimator again, in another process.
    recipe: tuple[Any, ...] = field(default=(), repr=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(given := self.tunings):
            object.__setattr__(self, "tunings", lambda slot, settings=tuple(given): settings)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.recipe or super().__reduce_ex__(protocol)

    @property
    def is_baseline(self) -> bool:
        """Tell whether it is a baseline, which is scored even if it was not asked for."""
        return self.family == "baseline"

    is_yardstick = is_baseline  # Its name in release 0.2.

    def obstacle(self, array: Geometry, hybrid: bool) -> str | None:
        """Return why it cannot work on such an array, or None if it can."""
        reason = f": {self.why_not}" if self.why_not else ""
        if hybrid and self.on_dwells is None:
            return (
                f"{self.name} cannot work on a hybrid array, which gives no per-element "
                f"snapshots{reason}."
            )
        if not hybrid and self.on_blocks is None:
            return f"{self.name} is for the dwells of a hybrid array, and this one is digital."
        if self.needs_full_grid and array.grid is None:
            return f"{self.name} needs a uniform line or panel, and this array is neither."
        if self.needs_line and isinstance(array, PlacedArray):
            return f"{self.name} needs a uniform line of elements, and this array is not one."
        if self.needs_grid and isinstance(array, PlacedArray) and not array.is_regular():
            return f"{self.name} needs elements on an even line or grid, and these are not."
        return None

    def run(self, slot: Slot) -> Sequence[Estimate]:
        """Return an estimate for each block, or one for a hybrid array's dwells.

        Raises AnalysisError if a user's estimator fails, or gives what is no covariance.
        """
        method = self.on_blocks if slot.dwells is None else self.on_dwells
        if method is None:
            raise AnalysisError(self.obstacle(slot.array, slot.dwells is not None))
        if slot.true_phase_shifts is not None and not self.needs_truth:
            slot = replace(slot, true_phase_shifts=None)
        answers = run_guarded(self.name, method, slot) if self.family == "user" else method(slot)
        return [one if isinstance(one, Estimate) else Estimate(one) for one in answers]


def each_block(covariance_of: Callable[[Observation], Any]) -> Method:
    """Return the method of an estimator that works on one block at a time."""
    return lambda slot: [covariance_of(block) for block in slot.blocks]
