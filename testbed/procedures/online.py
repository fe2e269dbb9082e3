"""Capturing and estimating at once."""

import threading
import time
from collections.abc import Sequence
from pathlib import Path

from analysis.estimators import check_geometry
from analysis.geometry import PlacedArray
from calibration import Calibration
from calibration.tracking import Track
from captures import Frame, Header
from testbed.config.schema import AnalysisConfig, Config
from testbed.errors import InputError
from testbed.live.engine import Engine
from testbed.live.session import Session
from testbed.procedures.acquire import Item
from testbed.procedures.analysis_setup import settings_from
from testbed.procedures.capture import CaptureOrder, CaptureSummary, Listener, run_capture
from testbed.procedures.common import PathLike, as_calibration
from testbed.procedures.stream import Mishap
from testbed.scoring.plan import plan_from

WINDOWS_PER_BURST = 2


class _Feeder(Listener):
    def __init__(self, engine: Engine, settings: AnalysisConfig, path: Path, stop: threading.Event):
        super().__init__()
        self._engine, self._settings, self._path, self._stop = engine, settings, path, stop

    def hear(self, item: Item, arrived_at: float, header: Header, track: Track | None) -> None:
        engine, settings = self._engine, self._settings
        if isinstance(item, Mishap):
            engine.events[item.kind] += 1
        if isinstance(item, Frame):
            if engine.plan is None:
                per_burst = settings.model_copy(update={"windows": WINDOWS_PER_BURST})
                plan = plan_from(self._path, header, 1, [item], track, per_burst, engine.warnings)
                engine.start(plan, settings, settings.estimators or ())
                arrived_at = time.monotonic()  # Setting up is no part of the latency.
            engine.feed(item, arrived_at)

    def wants_to_stop(self) -> bool:
        return self._stop.is_set()


def online(
    config: Config,
    out: PathLike,
    *,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    frames: int | None = None,
    duration_s: float | None = None,
    seed: int | None = None,
    estimators: str | Sequence[str] | None = None,
    snapshots: int | None = None,
    paths: int | None = None,
    forgetting: float | None = None,
) -> Session:
    """`capture`, in real time, with estimates made as the frames arrive.

    The file gets every frame. An estimator that falls behind skips to the newest.
    estimators to forgetting: replace those keys of the [analysis] table.
    """
    order = CaptureOrder(Path(out), as_calibration(calibration), force, frames, duration_s, seed)
    overrides = {
        "estimators": estimators,
        "snapshots": snapshots,
        "paths": paths,
        "forgetting": forgetting,
    }
    settings = settings_from(config.analysis.model_dump(), overrides)
    placed = config.geometry if isinstance(config.geometry, PlacedArray) else None
    names = settings.estimators or ("ls", "auto" if placed else "pbce-gae")
    settings = settings.model_copy(update={"estimators": names})
    for name in names:
        check_geometry(name, placed)
    if "pbce-id" in names and (config.radio.backend != "emulator" or config.link.source == "none"):
        raise InputError(
            "pbce-id needs the true angles, which only the emulator knows. Leave it out."
        )

    def run(engine: Engine, stop: threading.Event) -> CaptureSummary:
        engine.hire_workers(names, settings.solver)
        return run_capture(
            config, order, _Feeder(engine, settings, order.path, stop), real_time=True
        )

    return Session(run)
