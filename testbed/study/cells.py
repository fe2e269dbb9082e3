"""One cell of a sweep: its trials in small jobs, and their summary with 95% intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from analysis.arrays import RealArray
from analysis.covariance.baselines import BASELINES
from analysis.montecarlo import SCENE_COLUMNS, Experiment, run_trial
from analysis.throughput import ThroughputTally

TRIALS_PER_JOB = 10
#: The median of |x| for a Gaussian x of unit deviation. Medians are not swayed by a missed ray.
MEDIAN_DEVIATION = 0.6745
Cell = dict[str, Any]


@dataclass(frozen=True)
class TrialsJob:
    experiment: Experiment
    estimators: tuple[str, ...]
    seed: int
    trials: range

    def run(self) -> list[tuple[RealArray, RealArray]]:
        return [run_trial(self.experiment, self.estimators, self.seed, n) for n in self.trials]


def jobs_of(
    experiment: Experiment, estimators: tuple[str, ...], seed: int, trials: int
) -> list[TrialsJob]:
    starts = range(0, trials, TRIALS_PER_JOB)
    return [
        TrialsJob(experiment, estimators, seed, range(trials)[n : n + TRIALS_PER_JOB])
        for n in starts
    ]


def _mean(name: str, values: RealArray) -> Cell:
    half_width = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    mean = float(values.mean())
    return {
        name: mean,
        f"{name}_ci": [max(mean - float(half_width), 0.0), mean + float(half_width)],
    }


def _median(name: str, values: RealArray) -> Cell:
    if not np.isfinite(values).all():
        return {}
    spread = min(0.98 / np.sqrt(len(values)), 0.5)
    low, middle, high = np.quantile(values, [0.5 - spread, 0.5, 0.5 + spread]).tolist()
    return {name: middle, f"{name}_ci": [low, high]}


def summarize(
    rot_db: float,
    snapshots: int,
    names: Sequence[str],
    trials: Sequence[tuple[RealArray, RealArray]],
) -> Cell:
    """As JSON. `time_ms` stands apart, since it alone does not follow from the seed."""
    scene = dict(zip(SCENE_COLUMNS, np.array([row for row, _ in trials]).T, strict=True))
    columns = dict(
        zip(names, np.array([rows for _, rows in trials]).transpose(1, 2, 0), strict=True)
    )
    tallies = {name: ThroughputTally() for name in names}
    for name, (predicted, achieved, *_) in columns.items():
        for pair in zip(predicted[:, None], achieved[:, None], strict=True):
            tallies[name].add_frame(*pair)
    results = {name: tally.result() for name, tally in tallies.items()}
    rivals = [name for name in names if name == "ls" or name in BASELINES]
    best = max(rivals, key=lambda name: results[name].mean, default=None)

    cell: Cell = {"rot_db": rot_db, "snapshots": snapshots, "best_baseline": best, "estimators": {}}
    for name in ("optimal_rate", "ls_mse", "pbce_mse"):
        cell |= _mean(name, scene[name])
    cell |= _median("angle_bound_deg", scene["angle_bound_deg"])
    for name, (_, achieved, mse, angle_error, _) in columns.items():
        deviation, result = angle_error / MEDIAN_DEVIATION, results[name]
        lead = tallies[name].lead_over(tallies[best]) if best else None
        cell["estimators"][name] = {
            **_mean("rate", achieved),
            "throughput": result.mean,
            "throughput_ci": list(result.interval or ()),
            "lead_over_best_baseline_ci": lead and list(lead),
            "outage": result.outage,
            "backoff": result.backoff,
            **_mean("mse", mse),
            **_median("angle_error_deg", deviation),
            **_median("angle_error_over_bound", deviation / scene["angle_bound_deg"]),
        }
    cell["time_ms"] = {name: 1e3 * float(np.median(rows[-1])) for name, rows in columns.items()}
    return cell
