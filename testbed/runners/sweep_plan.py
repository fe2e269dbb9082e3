"""This module settles a sweep's settings and estimators before any trial is run."""

from collections.abc import Collection
from typing import Any

from analysis.array.geometry import UniformLine
from analysis.dsp.observation import check_paths
from analysis.estimators import PRINTED, as_printed, check_suit, suited_to
from analysis.estimators.interface import Estimator
from testbed.config import problems
from testbed.config.estimators import resolve, with_rival
from testbed.config.sweep import SweepSettings
from testbed.errors import InputError
from testbed.waveforms.lookup import trial_link

#: The trials at each point with --paper, unless --trials is given.
PAPER_TRIALS = 500


def _estimators(
    settings: SweepSettings, named: Any, against: Any
) -> tuple[dict[Estimator, str], Estimator | None]:
    """Return the estimators, each with its word on the command line, and the rival."""
    known, paper = suited_to(UniformLine(2), False, settings.block_count), settings.paper
    printed = {one.name + PRINTED: one for one in known if one.projects}
    if named is None:
        suited = suited_to(settings.geometry, False, settings.block_count)
        usual = [one for one in suited if not (one.needs_truth and settings.is_cell)]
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


def plan_sweep(given: dict[str, Any]) -> tuple[SweepSettings, dict[Estimator, str]]:
    """Return a sweep's checked settings, and its estimators with their command-line words.

    given: the options that the user set.
    """
    if given.get("paper"):
        if given.keys() & {"rot_db", "snapshots"}:
            raise InputError("--paper has its own grid. Leave --rot and --snapshots out.")
        given = {"trials": PAPER_TRIALS} | given
    # The user's own estimators may be functions, which the settings hold only by name.
    scene = problems.from_flags(SweepSettings, given | {"estimators": None, "against": None})
    estimators, rival = _estimators(scene, given.get("estimators"), given.get("against"))
    settled = {"estimators": [one.name for one in estimators], "elements": scene.geometry.elements}
    given = given | {"against": rival and rival.name}
    settings = problems.from_flags(SweepSettings, given | settled)
    settings.check_size()
    trial_link(settings)  # It refuses what the waveform cannot do.
    _check_estimators(settings, estimators)
    return settings, estimators
