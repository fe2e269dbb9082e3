"""This package holds the built-in estimators. Adding one takes its own file and a line here."""

import difflib
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any

from analysis.array.geometry import Geometry
from analysis.errors import AnalysisError
from analysis.estimators.interface import Estimator, each_block

#: In the order in which results are listed. All ratios are taken to the first, the LS baseline.
MODULES = (
    "ls",
    "auto_single",
    "pbce_gae",
    "pbce_sge",
    "pbce_gec",
    "pbce_gec_weighted",
    "pbce_music",
    "pbce_beam",
    "pbce_id",
    "mrc",
    "loaded",
    "fml",
    "rblw",
    "oas",
    "toeplitz",
    "beam_sweep",
    "auto_pooled",
    "pbce_pooled",
    "fml_pooled",
    "toeplitz_pooled",
)
#: After the name of a form of PBCE, in a sweep: the paper's formula, without our regularization.
PRINTED = "-printed"


def built_in(name: str) -> Estimator:
    """Return the built-in estimator of that name, or raise AnalysisError with the nearest name."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    swapped = [known for known in BUILT_IN if sorted(known) == sorted(name)]
    nearest = swapped or difflib.get_close_matches(name, BUILT_IN, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise AnalysisError(
        f"There is no estimator {name!r}.{hint} The estimators are {', '.join(BUILT_IN)}."
    )


BUILT_IN: dict[str, Estimator] = {
    one.name: replace(one, recipe=(built_in, (one.name,)))
    for one in (import_module(f"{__name__}.{module}").ESTIMATOR for module in MODULES)
}
LS_BASELINE = next(iter(BUILT_IN.values()))


def as_printed(name: str) -> Estimator:
    """Return that form of PBCE as the paper prints it, without our regularization."""
    base = built_in(name)
    return replace(
        base,
        name=name + PRINTED,
        on_blocks=lambda slot: base.run(replace(slot, regularize=False)),
        recipe=(as_printed, (name,)),
    )


def from_function(function: Callable[..., Any], name: str) -> Estimator:
    """Make an estimator that calls  function(snapshots, noise_power)  for each block.

    The snapshots are whitened, (elements, T), so the noise power is 1. The function returns the
    covariance, (elements, elements), noise included.
    """
    summary = (function.__doc__ or "").strip().partition("\n")[0]
    return Estimator(
        name,
        summary or "Your own estimator.",
        each_block(lambda block: function(block.snapshots, 1.0)),
        why_not="to use the dwells, make it an analysis.Estimator with on_dwells",
    )


def suited_to(array: Geometry, hybrid: bool, blocks: int = 1) -> list[Estimator]:
    """Return the built-in estimators that suit such an array, and a frame of so many blocks."""
    able = (one for one in BUILT_IN.values() if one.obstacle(array, hybrid) is None)
    return [one for one in able if blocks > 1 or not one.needs_neighbours]


def with_baselines(
    estimators: Iterable[Estimator], array: Geometry, hybrid: bool, blocks: int
) -> tuple[Estimator, ...]:
    """Return those and every baseline that can run, since each verdict rests on the best one."""
    given = list(estimators)
    pooled = any(one.needs_neighbours for one in given)
    able = suited_to(array, hybrid, max(blocks, 2 if pooled else 1))
    return tuple(dict.fromkeys([*given, *(one for one in able if one.is_baseline)]))


def check_suit(estimators: Iterable[Estimator], array: Geometry, hybrid: bool) -> None:
    """Raise AnalysisError, naming others that would do, if one cannot work on such an array."""
    for one in estimators:
        if obstacle := one.obstacle(array, hybrid):
            nearest = sorted(suited_to(array, hybrid), key=lambda e: e.projects != one.projects)
            *others, last = (other.name for other in nearest if not other.needs_truth)
            raise AnalysisError(f"{obstacle} Use {', '.join(others)} or {last}.")
