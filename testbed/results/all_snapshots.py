"""This module finds what the best baseline reaches with all the snapshots, and not just T."""

from dataclasses import dataclass

from analysis.estimators import LS_BASELINE
from testbed.results.summary import best_baseline
from testbed.results.tally import Tally


@dataclass(frozen=True)
class AllSnapshots:
    """An AllSnapshots holds the best baseline's throughput on all of a block's snapshots.

    The throughput and its 95% interval are in bit/s/Hz.

    pooled: the same for the best of all the baselines, where they may pool a frame's blocks.
    """

    estimator: str
    throughput: float
    throughput_ci: tuple[float, float] | None
    pooled: "AllSnapshots | None" = None


def all_snapshots(tally: Tally, scenes: float) -> AllSnapshots:
    """Return the best baseline of a tally, with its throughput.

    tally: of the baselines with all the snapshots. scenes: as for `standard_error`.
    """

    def best(whole_frame: bool, pooled: AllSnapshots | None) -> AllSnapshots:
        name = best_baseline(tally, whole_frame) or LS_BASELINE.name
        tuned = tally.estimators[name].tuned
        return AllSnapshots(name, tuned.result().mean, tuned.interval(scenes), pooled)

    can_pool = any(one.estimator.needs_neighbours for one in tally.scored.values())
    return best(False, best(True, None) if can_pool else None)
