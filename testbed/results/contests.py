"""This module holds PBCE, our estimators and the user's against the best baseline.

The verdict and the answer that opens each page are both worded from these, so they cannot differ.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from analysis.estimators import LS_BASELINE
from testbed.results.leads import Lead, sign_of
from testbed.results.summary import baselines, best_of
from testbed.results.tally import EstimatorTally, Tally


@dataclass(frozen=True)
class Entry:
    """An Entry is one estimator's throughput and its 95% interval, in bit/s/Hz."""

    name: str
    throughput: float
    throughput_ci: Lead
    basis: str = "measured"


@dataclass(frozen=True)
class Contest:
    """A Contest compares one estimator with the best baseline that sees as much of the frame.

    role: "best" is the best PBCE, or the best of ours if no PBCE ran. "other" is any more of ours,
        and "user" is the user's own.
    title: "PBCE", or the estimator's name. pooled: it sees the whole frame.
    lead, lead_over_ls: 95% intervals, which allow for the best having been picked afterwards.
    doubt: why no winner can be named. It is empty if one can.
    """

    role: str
    title: str
    pooled: bool
    entry: Entry
    baseline: Entry
    least_squares: Entry
    lead: Lead
    lead_over_ls: Lead
    doubt: str

    @property
    def sign(self) -> int | None:
        """Return 1 for a win, 0 for a draw, -1 for a loss, and None if it cannot be called."""
        return None if self.doubt else sign_of(self.lead)

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        """Read what `dataclasses.asdict` gave."""
        entries: dict[str, Any] = {
            k: Entry(**values[k]) for k in ("entry", "baseline", "least_squares")
        }
        return cls(**{**values} | entries)


def competitors(tally: Tally) -> dict[str, EstimatorTally]:
    """Return the estimators that compete, which are those not told the true angles."""
    return {name: one for name, one in tally.scored.items() if not one.estimator.needs_truth}


def _contests(tally: Tally, pooled: bool) -> Iterator[Contest]:
    """Yield the contests of the estimators that see the whole frame, or of those that do not."""
    fair, rivals, scenes = competitors(tally), baselines(tally, pooled), tally.scenes()
    baseline = best_of(rivals) or LS_BASELINE.name
    alike = {name: one for name, one in fair.items() if one.estimator.needs_neighbours == pooled}
    rest = {n: one for n, one in alike.items() if one.estimator.family in ("paper", "ours")}
    pbce = {name: one for name, one in rest.items() if one.estimator.projects}
    best = best_of(pbce or rest)
    roles = {best: "best"} if best else {}
    roles |= {name: "other" for name in rest if name not in (*pbce, best)}
    roles |= {name: "user" for name, one in alike.items() if one.estimator.family == "user"}

    def entry(name: str) -> Entry:
        tuned = fair[name].tuned
        return Entry(
            name, tuned.result().mean, tuned.interval(scenes.independent), fair[name].basis
        )

    for name, role in roles.items():
        own, picks = fair[name].tuned, len(pbce or rest) if role == "best" else 1
        lead = lead_over_ls = None
        if fair[name].estimates != fair[baseline].estimates:
            doubt = "there are too few frames in common"
        else:
            lead, lead_over_ls = (
                own.lead_over(fair[rival].tuned, (picks, among), scenes.independent)
                for rival, among in ((baseline, len(rivals)), (LS_BASELINE.name, 1))
            )
            few = f"there are too few {'frames' if scenes.still else 'independent scenes'}"
            doubt = "one frame is too little" if lead is None else "" if scenes.enough else few
        title = "PBCE" if role == "best" and pbce else name
        entries = entry(name), entry(baseline), entry(LS_BASELINE.name)
        yield Contest(role, title, pooled, *entries, lead, lead_over_ls, doubt)


def contests(tally: Tally) -> tuple[Contest, ...]:
    """Return the contests on one block, as in the paper, and then those on the whole frame."""
    if LS_BASELINE.name not in tally.scored:
        return ()
    return (*_contests(tally, pooled=False), *_contests(tally, pooled=True))
