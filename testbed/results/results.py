"""What an analysis returns, stored or live. Rates and throughputs are in bit/s/Hz."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from analysis.arrivals.survey import Arrival
from analysis.estimators.interface import Estimator
from analysis.numerics import IntArray, RealArray
from analysis.performance.scenes import Scenes
from testbed.acquisition.capturing import CaptureSummary
from testbed.results.all_snapshots import AllSnapshots
from testbed.results.summary import DECODED, EstimatorResult
from testbed.waveforms.recording import VirtualUser


@dataclass(frozen=True)
class Bound:
    """What a combiner reaches with the true covariance and the true channel."""

    sinr_db: float
    rate: float


@dataclass(frozen=True)
class CaptureResult:
    """One of the captures analyzed. noise_source: "quiet", "reference" or "data".

    arrivals: from all of its interference, strongest first; none if the scene changes.
    arrivals_note: why there are none, or what to keep in mind about them.
    snapshot_spacing: in a recording, the samples from one snapshot to the next.
    rot_db, rot_db_ci, emulated, estimators, scenes: as in an `Analysis`, for this capture alone.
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


@dataclass(frozen=True)
class Analysis:
    """paths: as given, or None if estimated; `mean_paths` is then the mean estimate.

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
    _sinr_histograms: Mapping[str, IntArray] = field(repr=False, compare=False)
    _named: bool = field(repr=False, compare=False)
    _scored: Mapping[str, Estimator] = field(repr=False, compare=False)
    rot_db: float | None = None
    rot_db_ci: tuple[float, float] | None = None
    emulated: bool = False
    differing_keys: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    _verdict_paragraphs: tuple[str, ...] = field(default=(), repr=False, compare=False)
    # For each capture: its radio, array, carrier, date and calibration in words, by label.
    _facts: tuple[Mapping[str, str], ...] = field(default=(), repr=False, compare=False)
    scenes: Scenes = field(kw_only=True)
    snapshots_available: int = field(kw_only=True)
    all_snapshots: AllSnapshots = field(kw_only=True)
    rival: str | None = None
    # Also of the baselines that were scored and not asked for.
    _all_results: Mapping[str, EstimatorResult] = field(kw_only=True, repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """The object that `testbed analyze --json` prints."""
        return _to_json(self)


@dataclass(frozen=True)
class LiveFigures:
    """causal_throughput: with the back-off adapted from past outages.

    tuned_throughput: with the back-off tuned on other frames, as `testbed analyze` does.
    throughput, outage: the causal ones from a radio, and the tuned ones from a file.
    skipped: frames passed over, because the estimator was still busy, or failed.
    The rest are as in an `EstimatorResult`.
    """

    estimates: int
    sinr_db: float
    rate: float
    throughput: float
    outage: float
    causal_throughput: float
    tuned_throughput: float
    ratio_to_ls: float | None
    angles_deg: tuple[float, ...] | None
    time_ms: float
    estimates_per_s: float
    latency_p99_ms: float
    skipped: int
    basis: str
    lead_over_best_baseline_ci: tuple[float, float] | None
    bler: float | None = None
    bler_ci: tuple[float, float] | None = None
    goodput_bps: float | None = None
    predicted_goodput_bps: float | None = None
    goodput_bps_ci: tuple[float, float] | None = None
    best_baseline: str | None = None
    lead_over_rival_ci: tuple[float, float] | None = None


@dataclass(frozen=True)
class LiveResult:
    """`estimates_per_s`, `latency_p99_ms` and `skipped` are those of the slowest estimator.

    calibration: its state, in words. capture: set once a capture has ended.
    dwells, per_block, rot_db, emulated, scenes, rival: as in an `Analysis`.
    noise_source: as in a `CaptureResult`; None until the first frame.
    """

    frames: int
    seconds: float
    causal: bool
    virtual_user: bool
    estimators: Mapping[str, LiveFigures]
    estimates_per_s: float
    latency_p99_ms: float
    skipped: int
    events: Mapping[str, int]
    calibration: str
    warnings: tuple[str, ...]
    capture: CaptureSummary | None = None
    dwells: int | None = None
    per_block: dict[str, list[Any]] | None = field(default=None, repr=False, compare=False)
    # The newest frame: beam power in dB from -90 to 90 degrees, and the angles found in it.
    _spectrum: RealArray | None = field(default=None, repr=False, compare=False)
    _tracked_deg: tuple[float, ...] = field(default=(), repr=False, compare=False)
    rot_db: float | None = None
    noise_source: str | None = None
    emulated: bool = False
    _facts: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    scenes: Scenes | None = None
    rival: str | None = None

    def to_json(self) -> dict[str, Any]:
        values = _to_json(self)
        return (values.pop("capture") or {}) | values


def _to_json(result: Any) -> dict[str, Any]:
    """The fields of its repr. Angles, bits and a rival have keys only if they exist."""
    hidden = {one.name: None for one in fields(result) if not one.repr}
    values = {k: v for k, v in asdict(replace(result, **hidden)).items() if k not in hidden}
    tables = [one["estimators"] for one in (values, *values.get("captures", ()))]
    for figures in (figures for table in tables for figures in table.values()):
        if figures["angles_deg"] is None:
            del figures["angles_deg"]
        if values["rival"] is None:
            del figures["lead_over_rival_ci"]
        for key in DECODED if figures["bler"] is None else ():
            del figures[key]
    return values
