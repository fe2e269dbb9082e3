"""This module adds up one point of a sweep, with what theory says of the same trials beside it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.array.grid import wrap
from analysis.estimators.interface import Estimator
from analysis.performance.intervals import Mean
from analysis.simulation.montecarlo import Experiment
from testbed.config.sweep import SweepSettings
from testbed.feedback import Warnings
from testbed.receiver.receiver import FrameScore
from testbed.results.summary import best_baseline, summarize
from testbed.results.tally import Tally

#: The median of |x| for a Gaussian x of unit deviation. Medians are not swayed by a missed ray.
MEDIAN_DEVIATION = 0.6745
#: The 95% interval of a median of n values spans the quantiles 1/2 ± this / sqrt(n). It is 1.96
#: times 1/2, from the normal approximation to the binomial count of values below the median.
MEDIAN_RANK_SPREAD = 0.98
#: These figures come last in a CSV file, whose older columns must keep their places.
LAST_COLUMNS = ("sinr_db", "ratio_to_ls", "ratio_to_best_baseline", "basis")
#: The figures at one ROT and one T, as they stand in the JSON.
SweepPoint = dict[str, Any]


def _mean(name: str, mean: Mean, scale: float = 1.0) -> dict[str, Any]:
    """Return the JSON keys of a mean and its 95% interval, both times `scale`."""
    return {name: scale * mean.value, f"{name}_ci": [scale * end for end in mean.interval()]}


def _median(name: str, values: Any) -> dict[str, Any]:
    """Return the JSON keys of a median and its 95% interval; none unless all values are finite."""
    if not len(values) or not np.isfinite(values).all():
        return {}
    spread = min(MEDIAN_RANK_SPREAD / np.sqrt(len(values)), 0.5)
    low, middle, high = np.quantile(values, [0.5 - spread, 0.5, 0.5 + spread]).tolist()
    return {name: middle, f"{name}_ci": [low, high]}


class PointTally:
    """A PointTally adds up the trials at one ROT and one T.

    Beside the common `Tally`, it keeps the closed-form MSEs, the Cramér-Rao bound on the angle, and
    each estimator's angle errors.
    """

    def __init__(self, experiment: Experiment, estimators: Sequence[Estimator]) -> None:
        self._experiment, array = experiment, experiment.model.array
        self._tally = Tally(estimators, array, np.ones(array.elements))
        self._closed_forms = {} if experiment.cell else {"ls_mse": Mean(), "pbce_mse": Mean()}
        self._finders = [one.name for one in estimators if one.projects and one.finds_angles]
        self._bounds_deg: list[float] = []
        self._warnings = Warnings()
        self._errors_deg: dict[str, list[float]] = defaultdict(list)

    def add(self, score: FrameScore, theory: dict[str, float]) -> None:
        """Count one trial's scores, and what theory says of that trial."""
        self._tally.add(score)
        self._warnings.extend(score.doubts)
        for name, mean in self._closed_forms.items():
            mean.add(np.array([theory[name]]))
        if "angle_bound_deg" not in theory:
            return
        self._bounds_deg.append(theory["angle_bound_deg"])
        for name in self._finders:
            misses = np.abs(wrap(score.estimators[name].phase_shifts[0] - theory["phase_shift"]))
            self._errors_deg[name].append(theory["degrees_per_cycle"] * misses.min(initial=0.5))

    def to_json(self, settings: SweepSettings) -> SweepPoint:
        """Return the point's figures, for the estimators that were named.

        Only `time_ms` does not follow from the seed.
        """
        tally, experiment, bounds = self._tally, self._experiment, np.array(self._bounds_deg)
        scored = summarize(tally, rival=settings.against)
        results = {name: scored[name] for name in settings.estimators or ()}
        point: SweepPoint = {"rot_db": experiment.model.rot_db, "snapshots": experiment.snapshots}
        point["best_baseline"] = best_baseline(tally)
        if experiment.cell and experiment.cell.blocks > 1:
            point["best_pooled_baseline"] = best_baseline(tally, pooled=True)
        point["estimators"] = {}
        for name, mean in {"optimal_rate": tally.bound.rate, **self._closed_forms}.items():
            point |= _mean(name, mean)
        for name, result in results.items():
            totals, lead = tally.estimators[name], result.lead_over_best_baseline_ci
            deviations = np.array(self._errors_deg[name]) / MEDIAN_DEVIATION
            point["estimators"][name] = {
                **_mean("rate", totals.sinr.rate),
                "throughput": result.throughput,
                "throughput_ci": list(result.throughput_ci or ()),
                "lead_over_best_baseline_ci": lead and list(lead),
                "outage": result.outage,
                "backoff": result.backoff,
                **_mean("mse", totals.square_error, experiment.told**2),
                **_median("angle_error_deg", deviations),
                **_median("angle_error_over_bound", deviations / bounds[: len(deviations)]),
            }
            if result.bler_ci and result.goodput_bps_ci:
                point["estimators"][name] |= {
                    "bler": result.bler,
                    "bler_ci": list(result.bler_ci),
                    "goodput_bps": result.goodput_bps,
                    "goodput_bps_ci": list(result.goodput_bps_ci),
                }
            point["estimators"][name]["lead_is_over"] = result.best_baseline
            point["estimators"][name] |= {key: getattr(result, key) for key in LAST_COLUMNS}
            if result.lead_over_rival_ci:
                point["estimators"][name]["lead_over_rival_ci"] = list(result.lead_over_rival_ci)
            if result.tuning is not None:
                point["estimators"][name]["tuning"] = result.tuning
        for key in ("best_baseline", "best_pooled_baseline"):
            if key in point:
                best = scored[point[key]]
                point[f"{key}_throughput"] = best.throughput
                point[f"{key}_throughput_ci"] = list(best.throughput_ci or ())
        point |= {"paths_given": settings.path_count}
        if self._warnings.messages:
            point["warnings"] = list(self._warnings.messages)
        times = {name: result.time_ms for name, result in results.items()}
        return point | _median("angle_bound_deg", bounds) | {"time_ms": times}
