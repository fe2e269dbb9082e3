"""This module sorts the estimators into families, and picks the few that a plot leads with."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from analysis.estimators import LS_BASELINE
from analysis.estimators.interface import Estimator

#: A plot of this many curves can be read as it is.
FEW_CURVES = 5
_FAMILIES = {
    "paper": (
        "The paper's",
        "Projection-based correlation estimation (PBCE) finds the angles of the interference, and "
        "projects the sample covariance onto their steering vectors.",
    ),
    "baseline": ("Baselines", "Standard methods, which the others have to beat."),
    "ours": ("Ours", "Added by this testbed. They are not in the paper."),
    "user": ("Your own", "The estimators that you supplied."),
}


@dataclass(frozen=True)
class Group:
    """A Group is one family of estimators, with its title and a sentence or two about it."""

    title: str
    about: str
    members: tuple[Estimator, ...]


def grouped(estimators: Iterable[Estimator]) -> list[Group]:
    """Return the estimators family by family, leaving out any family that is empty."""
    listed = list(estimators)
    groups = (
        Group(*words, tuple(one for one in listed if one.family == family))
        for family, words in _FAMILIES.items()
    )
    return [group for group in groups if group.members]


def featured(estimators: Iterable[Estimator], throughputs: Mapping[str, float]) -> list[str]:
    """Return the names of the estimators that a plot leads with.

    If they are few, those are all. Otherwise they are ls, the user's own, and the best of each
    kind.

    The kinds are the three families on one block; and on the whole frame, the baselines and the
    rest. An estimator that is told the true angles does not compete.
    """
    listed = list(estimators)
    if len(listed) <= FEW_CURVES:
        return [one.name for one in listed]
    best: dict[object, str] = {}
    for one in sorted(listed, key=lambda one: -throughputs[one.name]):
        kind = one.name if one.family == "user" else (one.family, one.needs_neighbours)
        if not one.needs_truth:
            best.setdefault(kind, one.name)
    return [one.name for one in listed if one.name in (LS_BASELINE.name, *best.values())]
