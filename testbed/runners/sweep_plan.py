"""This module settles a sweep's settings and estimators before any trial is run."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from analysis.array.geometry import UniformLine
from analysis.dsp.observation import check_paths
from analysis.estimators import PRINTED, as_printed, check_suit, suited_to
from analysis.estimators.interface import Estimator
from analysis.options import ranged
from testbed.config import problems
from testbed.config.estimators import resolve, with_rival
from testbed.config.options import flag
from testbed.config.sweep import MAX_POINTS, SweepSettings
from testbed.config.user_code import one_run
from testbed.errors import InputError
from testbed.waveforms.lookup import trial_link

#: The trials at each point with --paper, unless --trials is given.
PAPER_TRIALS = 500
#: These are lists already, or decide what the figures of every point are.
NEVER_VARIED = {"rot_db", "snapshots", "estimators", "against", "paper", "waveform", "trials"}


def _estimators(
    scenes: Sequence[SweepSettings], named: Any, against: Any
) -> tuple[dict[Estimator, str], Estimator | None]:
    """Return the estimators, each with its word on the command line, and the rival."""
    blocks, is_cell = min(one.block_count for one in scenes), any(one.is_cell for one in scenes)
    known, paper = suited_to(UniformLine(2), False, blocks), scenes[0].paper
    printed = {one.name + PRINTED: one for one in known if one.projects}
    if named is None:
        suited = [suited_to(one.geometry, False, blocks) for one in scenes]
        usual = [one for one in suited[0] if all(one in each for each in suited)]
        usual = [one for one in usual if not (one.needs_truth and is_cell)]
        named = [one.name for one in usual if one.by_default]
        named += [one.name for one in known if paper and one.projects and not one.by_default]
        named += [name for name, one in printed.items() if paper and one.family == "paper"]
    variants = {name: as_printed(one.name) for name, one in printed.items()}
    return with_rival(resolve(named, variants), against, variants)


def _check_estimators(settings: SweepSettings, estimators: Collection[Estimator]) -> None:
    """Refuse any estimator that cannot run on the sweep's array or scenes."""
    check_suit(estimators, settings.geometry, hybrid=False)
    for one in estimators:
        if one.needs_truth and settings.is_cell:
            raise InputError(
                f"{one.name} needs the true angles, and a cell's channels have no short list of "
                "rays. Leave it out of --estimators."
            )
    if settings.path_count and any(one.projects and one.finds_angles for one in estimators):
        if settings.paths is None and settings.path_count >= settings.elements:
            raise InputError(
                f"{settings.path_count} paths (interferers times rays) cannot be told apart with "
                f"{settings.elements} elements. Use more elements or fewer rays, or set --paths."
            )
        check_paths(settings.path_count, settings.elements)


@dataclass(frozen=True)
class Point:
    """A Point of a sweep is one ROT and one T, at one value of any further setting.

    variant: the number of that value, which `settings` has.
    """

    variant: int
    settings: SweepSettings
    rot_db: float
    snapshots: int


@dataclass(frozen=True)
class SweepPlan:
    """A SweepPlan holds a sweep's checked settings, and its estimators with their words.

    variants: the settings at each value of the option that is `varied`; just one if none is.
    """

    variants: Sequence[SweepSettings]
    varied: str | None
    named: Mapping[Estimator, str]

    @property
    def values(self) -> dict[str, tuple[Any, ...]]:
        """Return the varied option's values under its name; nothing if none is varied."""
        name = self.varied
        return {name: tuple(getattr(one, name) for one in self.variants)} if name else {}

    @property
    def points(self) -> list[Point]:
        return [Point(n, one, *cell) for n, one in enumerate(self.variants) for cell in one.cells]


def _several_values(given: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Return each option that is given as a list or a range, but for those that are lists."""
    found: dict[str, list[Any]] = {}
    for name in given.keys() - NEVER_VARIED:
        value = given[name]
        if name in ("channel", "array") and isinstance(value, str) and os.path.lexists(value):
            continue  # A file's name may hold a comma.
        try:
            values = ranged(value)
        except ValueError as error:
            raise InputError(f"{flag(name)}: {error}.") from error
        found |= {name: values} if values and values != [value] else {}
    return found


def _variants(given: Mapping[str, Any]) -> tuple[str | None, list[dict[str, Any]]]:
    """Return the option that is varied beside the ROT and T, and the options at each value."""
    several = _several_values(given)
    given = {**given, **{name: values[0] for name, values in several.items()}}
    varied = sorted(name for name, values in several.items() if len(values) > 1)
    if len(varied) > (0 if given.get("paper") else 1):
        raise InputError(
            f"{' and '.join(map(flag, varied))}: a sweep varies one setting beside --rot and "
            "--snapshots, and none with --paper. Run a sweep for each value of the other."
        )
    if not varied:
        return None, [given]
    return varied[0], [given | {varied[0]: value} for value in several[varied[0]][: MAX_POINTS + 1]]


@one_run()
def plan_sweep(given: dict[str, Any]) -> SweepPlan:
    """Check the options that the user set, and return the sweep that they describe."""
    if given.get("paper"):
        if given.keys() & {"rot_db", "snapshots"}:
            raise InputError("--paper has its own grid. Leave --rot and --snapshots out.")
        given = {"trials": PAPER_TRIALS} | given
    varied, each = _variants(given)
    # The user's own estimators may be functions, which the settings hold only by name.
    unnamed = {"estimators": None, "against": None}
    scenes = [problems.from_flags(SweepSettings, options | unnamed) for options in each]
    if len(scenes) * len(scenes[0].cells) > MAX_POINTS:
        raise InputError(f"The limit is {MAX_POINTS} points. List fewer values.")
    estimators, rival = _estimators(scenes, given.get("estimators"), given.get("against"))
    names = {"estimators": [one.name for one in estimators], "against": rival and rival.name}
    variants = [
        problems.from_flags(SweepSettings, options | names | {"elements": scene.geometry.elements})
        for options, scene in zip(each, scenes, strict=True)
    ]
    for settings in variants:
        settings.check_size()
        trial_link(settings)  # It refuses what the waveform cannot do.
        _check_estimators(settings, estimators)
    plan = SweepPlan(variants, varied, estimators)
    if varied and len(set(plan.values[varied])) < len(variants):
        raise InputError(f"{flag(varied)} gives a value twice. Give each once.")
    return plan
