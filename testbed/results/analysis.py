"""This module holds the result of `analyze`. Rates and throughputs are in bit/s/Hz."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from analysis.arrivals.directions import Arrival
from analysis.numerics import IntArray
from analysis.performance.scenes import Scenes
from testbed.receiver.health import Health
from testbed.results.all_snapshots import AllSnapshots
from testbed.results.result import Comparison, Result, fields_as_json
from testbed.results.summary import EstimatorResult
from testbed.waveforms.recording import VirtualUser

#: These CSV columns come first and in this order, so that users' scripts find them in place.
FIRST_COLUMNS = (
    *("estimator", "sinr_db", "rate", "outage", "throughput", "backoff", "ratio_to_ls"),
    *("ratio_to_best_baseline", "time_ms", "mse", "throughput_ci_low", "throughput_ci_high"),
    *("bound_rate", "snapshots", "estimates", "user", "captures", "dwells", "basis", "bler"),
    *("goodput_bps", "predicted_goodput_bps", "bler_ci_low", "bler_ci_high"),
)


@dataclass(frozen=True)
class Bound:
    """A Bound is what a combiner reaches with the true covariance and the true channel."""

    sinr_db: float
    rate: float


@dataclass(frozen=True)
class CaptureResult:
    """A CaptureResult describes one of the captures that were analyzed.

    noise_source: "quiet", "reference" or "data".
    arrivals: from all of its interference, strongest first; none if the scene changes.
    arrivals_note: why there are none, or what to keep in mind about them.
    snapshot_spacing: in a recording, the samples from one snapshot to the next.
    rot_db, rot_db_ci, emulated, estimators, scenes: as in an `Analysis`, for this capture alone.
    health: what was wrong with its samples, and how much of them was used.
    """

    path: str
    frames: int
    note: str
    created: str
    calibration_created: str | None
    calibration_checks: int
    drift_deg: float | None
    noise_source: str
    virtual_user: VirtualUser | None
    angles_deg: Mapping[str, tuple[float, ...]]
    arrivals: tuple[Arrival, ...]
    arrivals_note: str
    snapshot_spacing: int | None
    rot_db: float | None = None
    rot_db_ci: tuple[float, float] | None = None
    emulated: bool = False
    estimators: Mapping[str, EstimatorResult] = field(default_factory=dict)
    scenes: Scenes | None = None
    health: Health = field(default_factory=Health)


@dataclass(frozen=True)
class Analysis(Result):
    """This is the `Result` of `analyze`. The fields that its JSON lacks serve the report.

    paths: as given, or None if estimated; `mean_paths` is then the mean estimate.

    best_baseline: of those that see one block, whether or not they were asked for.
    best_pooled_baseline: of all of them, where a frame has several blocks. It is the rival of the
        estimators that see the whole frame.
    command: repeats the run. dwells: behind each estimate of a hybrid array, and else None.
    per_block: if it was asked for, the results of each block as columns, for `pandas.DataFrame`.
    rot_db: the interference power over the noise power on one element, in the user's band, from
        the samples that are free of the user. None if it is too weak to tell from the noise.
        It rests on each capture's `noise_source`. rot_db_ci: its 95% interval.
    emulated: the samples of at least one capture came from the emulator.
    differing_keys: each configuration key in which the captures differ, with its value in each.
    scenes: how many independent scenes the intervals rest on. rival: as named by `against`.
    snapshots_available: how many a block holds. all_snapshots: the best baseline with all of them.
    slots_set_aside: how many NR slots failed with SINR to spare, and count only if all did.
    set_aside_reasons: how many of them for each reason.
    """

    verdict: str
    frames: int
    estimates: int
    elements: int
    snapshots: int
    paths: int | None
    mean_paths: float
    estimators: Mapping[str, EstimatorResult]
    best_baseline: str
    bound: Bound | None
    captures: tuple[CaptureResult, ...]
    warnings: tuple[str, ...]
    command: str
    dwells: int | None
    best_pooled_baseline: str | None
    per_block: dict[str, list[Any]] | None = field(repr=False, compare=False)
    sinr_histograms: Mapping[str, IntArray] = field(repr=False, compare=False)
    named: bool = field(repr=False, compare=False)
    rot_db: float | None = None
    rot_db_ci: tuple[float, float] | None = None
    emulated: bool = False
    differing_keys: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    verdict_paragraphs: tuple[str, ...] = field(default=(), repr=False, compare=False)
    # For each capture: its radio, array, carrier, date and calibration in words, by label.
    facts: tuple[Mapping[str, str], ...] = field(default=(), repr=False, compare=False)
    scenes: Scenes = field(kw_only=True)
    snapshots_available: int = field(kw_only=True)
    all_snapshots: AllSnapshots = field(kw_only=True)
    rival: str | None = None
    # Also of the baselines that were scored and not asked for.
    all_results: Mapping[str, EstimatorResult] = field(kw_only=True, repr=False, compare=False)
    slots_set_aside: int = 0
    set_aside_reasons: Mapping[str, int] = field(default_factory=dict)

    @property
    def comparisons(self) -> tuple[Comparison]:
        bound = self.bound.rate if self.bound else None
        return (Comparison(self.estimators, {}, self.scenes, self.rival, self.rot_db, bound),)

    def to_json(self) -> dict[str, Any]:
        values = fields_as_json(self, self.estimators, self.rival)
        for printed, capture in zip(values["captures"], self.captures, strict=True):
            printed |= fields_as_json(capture, capture.estimators, self.rival)
        return values

    def _csv_rows(self) -> Iterator[dict[str, Any]]:
        printed = self.to_json()
        common = {
            "bound_rate": self.bound.rate if self.bound else None,
            "snapshots": self.snapshots,
            "estimates": self.estimates,
            "user": "virtual" if self.captures[0].virtual_user else "measured",
            "captures": " | ".join(capture.path for capture in self.captures),
            "dwells": self.dwells,
        }
        for figures in super()._csv_rows():
            row = figures | common | evidence_columns(printed)
            # Columns keep their places from release to release, and new ones come last.
            yield {key: row[key] for key in FIRST_COLUMNS if key in row} | row


def evidence_columns(result: Mapping[str, Any]) -> dict[str, Any]:
    """Return the CSV columns that say what an analysis's figures rest on, from its JSON."""
    return {
        "scenes": result["scenes"]["count"],
        "enough_scenes": result["scenes"]["enough"],
        "snapshots_available": result["snapshots_available"],
        "all_snapshots_estimator": result["all_snapshots"]["estimator"],
        "all_snapshots_throughput": result["all_snapshots"]["throughput"],
    } | ({"rival": result["rival"]} if result["rival"] else {})
