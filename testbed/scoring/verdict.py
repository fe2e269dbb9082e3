"""The result in one sentence, which says so when PBCE loses."""

from collections.abc import Sequence

from analysis.covariance.baselines import BASELINES
from analysis.estimators import ANGLE_FINDERS, HYBRID_ONLY
from testbed.scoring.tally import Tally
from testbed.wording import counted

#: Always scored, because every ratio and the verdict rest on them.
YARDSTICKS = ("ls", *BASELINES)
HYBRID_YARDSTICKS = ("ls", "mrc")


def best_of(tally: Tally, names: Sequence[str]) -> str:
    """Of those that were scored."""
    scored = [name for name in names if name in tally.estimators]
    return max(scored, key=lambda name: tally.estimators[name].throughput.result().mean)


def _outcome(lead: tuple[float, float] | None, title: str) -> str:
    if lead is None:
        return "One frame is too little to call"
    return (
        f"{title} wins" if lead[0] > 0 else f"{title} loses" if lead[1] < 0 else "Too close to call"
    )


def verdict(tally: Tally, snapshots: int, calibrated: bool, dwells: int | None = None) -> str:
    """On PBCE if it was run, and else on auto. pbce-id is no contender: it is told the angles."""
    means = {name: f"{one.throughput.result().mean:.2f}" for name, one in tally.estimators.items()}
    baseline = best_of(tally, YARDSTICKS)
    rounds = f"{counted(dwells, 'dwell')} of " if dwells else ""
    setting = f"bit/s/Hz from {rounds}{counted(snapshots, 'snapshot')}"
    bases = {one.basis for name, one in tally.estimators.items() if name != "pbce-id"}
    caveat = (
        ""
        if bases == {"measured"}
        else "Predicted, not measured. "
        if bases == {"predicted"}
        else "Partly predicted. "
    )
    contenders = [name for name in means if name in (*ANGLE_FINDERS, HYBRID_ONLY)] or [
        n for n in means if n == "auto"
    ]
    if not contenders:
        return f"{caveat}The best baseline, {baseline}, gives {means[baseline]} {setting}."
    best = best_of(tally, contenders)
    ours, theirs = (tally.estimators[name].throughput for name in (best, baseline))
    lead = ours.lead_over(theirs, len(contenders))
    return (
        f"{caveat}{_outcome(lead, 'auto' if best == 'auto' else 'PBCE')}"
        + ", on an array that was not calibrated" * (not calibrated)
        + f": {best} gives {means[best]} {setting}, against {means[baseline]} for the best "
        + f"baseline, {baseline}"
        + (f" (a lead of {lead[0]:+.2f} to {lead[1]:+.2f} on the same data)" if lead else "")
        + f", and {means['ls']} for ls" * (baseline != "ls")
        + (f"; auto gives {means['auto']}." if "auto" in means and best != "auto" else ".")
    )
