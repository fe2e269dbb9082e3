"""The result in one sentence, which says so when PBCE loses."""

from collections.abc import Sequence

from analysis.covariance.baselines import BASELINES
from analysis.estimators import ANGLE_FINDERS
from testbed.scoring.tally import Tally

#: Always scored, because every ratio and the verdict rest on them.
YARDSTICKS = ("ls", *BASELINES)


def best_of(tally: Tally, names: Sequence[str]) -> str:
    return max(names, key=lambda name: tally.estimators[name].throughput.result().mean)


def verdict(tally: Tally, snapshots: int) -> str:
    """pbce-id is no contender: it is told the true angles."""
    baseline = best_of(tally, YARDSTICKS)
    rival = tally.estimators[baseline].throughput
    setting = f"from {snapshots} snapshot{'s' * (snapshots != 1)}"
    ls = f"{tally.estimators['ls'].throughput.result().mean:.2f} for ls"
    contenders = [name for name in tally.estimators if name in ANGLE_FINDERS]
    if not contenders:
        return f"The best baseline, {baseline}, gives {rival.result().mean:.2f} bit/s/Hz {setting}."
    best = best_of(tally, contenders)
    own = tally.estimators[best].throughput
    lead = own.lead_over(rival)
    if lead is None:
        outcome = "One frame is too little to call"
    elif lead[0] > 0:
        outcome = "PBCE wins"
    elif lead[1] < 0:
        outcome = "PBCE loses"
    else:
        outcome = "Too close to call"
    return (
        f"{outcome}: {best} gives {own.result().mean:.2f} bit/s/Hz {setting}, against "
        f"{rival.result().mean:.2f} for the best baseline, {baseline}"
        + ("." if baseline == "ls" else f", and {ls}.")
    )
