"""This module picks the few estimators of a short table, and of the plot that opens a page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from analysis.estimators import LS_BASELINE
from testbed.results.contests import Contest, Entry
from testbed.results.families import FEW_CURVES
from testbed.results.result import Comparison, Result

#: So many of the user's estimators are listed, the best first, so that the table stays short.
MOST_OWN = 3


@dataclass(frozen=True)
class Series:
    """A Series is one role, such as the best baseline, with whoever fills it at each point.

    entries: None at a point that failed.
    """

    role: str
    entries: Sequence[Entry | None]

    @property
    def names(self) -> list[str]:
        """Return the estimators that fill the role."""
        return list(dict.fromkeys(one.name for one in self.entries if one))

    @property
    def label(self) -> str:
        """Return the estimator's name; or the role, if that passes from one to another."""
        return self.names[0] if len(self.names) == 1 else self.role


def main_contests(result: Result) -> list[list[Contest | None]]:
    """Return the contests that an answer tells of, each as it went at every point.

    PBCE's come first, and then those of the user's best estimators.
    """
    by_role: dict[tuple[bool, bool, str], list[Contest | None]] = {}
    for index, point in enumerate(result.comparisons):
        for one in point.contests:
            if one.role != "other":
                key = one.role == "user", one.pooled, one.title if one.role == "user" else ""
                by_role.setdefault(key, [None] * len(result.comparisons))[index] = one
    own = [each for key, each in by_role.items() if key[0]]
    own.sort(key=lambda each: -sum(one.entry.throughput for one in each if one))
    return [by_role[key] for key in sorted(by_role) if not key[0]] + own[:MOST_OWN]


def _entry(point: Comparison, name: str) -> Entry | None:
    """Return an estimator's throughput at a point; None if it has none there."""
    if one := point.estimators.get(name):
        return Entry(name, one.throughput, one.throughput_ci, one.basis)
    return next(
        (one.least_squares for one in point.contests if name == one.least_squares.name), None
    )


def _roles(result: Result) -> Iterable[Series]:
    """Yield LS, the estimators of the main contests with their rivals, and the highest of all."""
    points = result.comparisons

    def named(role: str, name: str) -> Series:
        return Series(role, [_entry(point, name) for point in points])

    yield named("paper's baseline", LS_BASELINE.name)
    for each in main_contests(result):
        first = next(filter(None, each))
        pooled = ", pooled" if first.pooled else ""
        best = "best PBCE" if first.title == "PBCE" else "best of ours"
        role = "your own" if first.role == "user" else best + pooled
        yield Series(role, [one.entry if one else None for one in each])
        yield Series(f"best baseline{pooled}", [one.baseline if one else None for one in each])
    if rival := next((one.rival for one in points if one.rival), None):
        yield named("named rival", rival)
    totals = {
        name: sum(one.estimators[name].throughput for one in points if name in one.estimators)
        for name in result.names
        if not result.scored[name].needs_truth
    }
    if len(result.names) <= FEW_CURVES:
        for name in result.names:
            yield named("told the angles" if result.scored[name].needs_truth else "asked for", name)
    elif totals:
        yield named("highest of all", max(totals, key=totals.__getitem__))


def shortlist(result: Result) -> list[Series]:
    """Return LS, the best PBCE, the strongest rival and the user's own, each of them once.

    If only a few estimators were asked for, they are all there.
    """
    kept: dict[str, Series] = {}
    for one in _roles(result):
        if one.names:
            kept.setdefault(one.label, one)
    alone = {one.label for one in kept.values() if len(one.names) == 1}
    return [one for one in kept.values() if len(one.names) == 1 or not alone >= set(one.names)]
