"""This module holds the result of a live analysis, from a radio or from a replayed capture."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from analysis.numerics import RealArray
from analysis.performance.scenes import Scenes
from testbed.acquisition.capturing import CaptureSummary
from testbed.receiver.health import Health
from testbed.results.result import Comparison, Result, fields_as_json
from testbed.results.summary import EstimatorResult


@dataclass(frozen=True, kw_only=True)
class LiveFigures(EstimatorResult):
    """These add to an estimator's figures those that only a live run has.

    From a radio, `throughput`, `outage` and `ratio_to_ls` are the causal ones, with no intervals.

    causal_throughput: with the back-off adapted from past outages.
    tuned_throughput: with the back-off tuned on other frames, as `testbed analyze` does.
    skipped: frames passed over, because the estimator was still busy, or failed.
    """

    estimates: int
    causal_throughput: float
    tuned_throughput: float
    estimates_per_s: float
    latency_p99_ms: float
    skipped: int


@dataclass(frozen=True)
class LiveResult(Result):
    """This is the `Result` of `replay` and `online`. The fields that its JSON lacks serve the view.

    estimates_per_s, latency_p99_ms, skipped: those of the slowest estimator.
    calibration: its state, in words. capture: set once a capture has ended.
    dwells, per_block, rot_db, emulated, scenes, rival: as in an `Analysis`.
    slots_set_aside, set_aside_reasons: likewise.
    noise_source: as in a `CaptureResult`; None until the first frame.
    health: of the frames that a file held when the run began; None from a radio.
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
    # On a panel it is (elevations, azimuths), each over that range.
    spectrum: RealArray | None = field(default=None, repr=False, compare=False)
    tracked_deg: tuple[float, ...] = field(default=(), repr=False, compare=False)
    rot_db: float | None = None
    noise_source: str | None = None
    emulated: bool = False
    facts: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)
    scenes: Scenes | None = None
    rival: str | None = None
    tracked_elevations_deg: tuple[float, ...] = field(default=(), repr=False, compare=False)
    health: Health | None = None
    slots_set_aside: int = 0
    set_aside_reasons: Mapping[str, int] = field(default_factory=dict)

    @property
    def comparisons(self) -> tuple[Comparison]:
        return (Comparison(self.estimators, {}, self.scenes, self.rival, self.rot_db),)

    def to_json(self) -> dict[str, Any]:
        values = fields_as_json(self, self.estimators, self.rival)
        return (values.pop("capture") or {}) | values
