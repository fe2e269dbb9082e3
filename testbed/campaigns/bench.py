"""This module checks each point of a campaign, and calibrates and captures at it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from analysis import AnalysisError
from analysis.estimators import check_suit
from captures import Capture
from captures.errors import CaptureError
from testbed.acquisition.capturing import CaptureSummary
from testbed.campaigns.analyzer import Analyzer
from testbed.campaigns.folder import CampaignFolder
from testbed.config.campaign import (
    LABEL,
    Point,
    calibration_name,
    in_words,
)
from testbed.config.estimators import with_rival
from testbed.config.options import flag
from testbed.config.overrides import with_keys
from testbed.config.schema import Config
from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.files import PathLike
from testbed.procedures.calibrate import calibrate
from testbed.procedures.capture import capture
from testbed.procedures.online import online
from testbed.radios.driver import Driver
from testbed.radios.plan import check_before_transmitting
from testbed.runners.analysis_plan import settle_options

#: A calibration is reused up to this share of its greatest age, so that it outlasts the capture.
REUSE_AGE_SHARE = 0.5


@dataclass
class Bench:
    """A Bench makes each point's capture, and calibrates first where it must.

    given: the user's own calibration, which serves wherever the rig is as in `config`.
    label: the one for which the user has last set the bench up.
    """

    config: Config
    points: Sequence[Point]
    folder: CampaignFolder
    given: PathLike | None
    wait: Callable[[str], object] | None
    analyzer: Analyzer
    driver: Driver | None = None
    label: str | None = None

    def _calibration(self, config: Config, step: str) -> PathLike | None:
        """Return a calibration's file for that rig: the user's, a recent one, or a new one."""
        name = calibration_name(config)
        unchanged = name == calibration_name(self.config)
        if not _switches_reference(config) or (self.given is not None and unchanged):
            return self.given
        for path in self.folder.path.glob(f"{name}-*.h5"):
            if time.time() - path.stat().st_mtime < config.reference.max_age_s * REUSE_AGE_SHARE:
                return path
        self.analyzer.progress(f"{step}: calibrating", 0, 1)
        path = self.folder.free(self.folder.path / name)
        calibrate(config, path, beamformer=self.driver)
        self.analyzer.progress(f"{step}: calibrating", 1, 1)
        return path

    def _capture(self, config: Config, path: Path, step: str) -> CaptureSummary:
        order: dict[str, Any] = {"seed": self.folder.seed, "beamformer": self.driver}
        order["frames"] = config.capture.frames  # So that more than the disk holds are refused.
        order["calibration"] = self._calibration(config, step)
        if config.hybrid is not None:  # Only a closed loop sets the weights, and so measures them.
            summary = (
                online(config, path, **order, **self.analyzer.closed_loop_options).run().capture
            )
            assert summary is not None
            return summary

        def progress(task: str, done: float, total: float) -> None:
            self.analyzer.progress(f"{step}: capturing", done, total)

        return capture(config, path, progress=progress, **order)

    def take(self, number: int, step: str) -> Sequence[str]:
        """Capture the point of that number, unless it is whole already, and return the warnings."""
        point, path = self.points[number - 1], self.folder.place(number) / "run.h5"
        if _is_whole(path, point.config.capture.frames):
            return ()
        if self.wait and (self.label is None or self.label != point.settings[LABEL]):
            self.wait(f"{step}: {in_words(point.settings)}")
            self.label = point.settings.get(LABEL)
        path.parent.mkdir(exist_ok=True)
        if path.exists():
            path.rename(self.folder.free(path.with_name("unfinished")))
        summary = self._capture(point.config, path, step)
        if summary.interrupted:
            raise KeyboardInterrupt
        return summary.warnings


def _switches_reference(config: Config) -> bool:
    """Tell whether one of our radios sends the reference, so that we can switch it on."""
    return config.source_of(config.reference) in ("radio", "second")


def _is_whole(path: Path, frames: int) -> bool:
    """Tell whether the file is a finished capture of at least so many frames."""
    try:
        with Capture(path) as stored:
            return stored.complete and len(stored) >= frames
    except CaptureError:
        return False


def check_point(point: Point, analyzer: Analyzer, calibrated: bool) -> None:
    """Refuse all that can be found wrong with a point while no radio is open."""
    config, options = point.config, analyzer.options
    key = next((one for one in options if f"analysis.{one}" in point.settings), None)
    if key is not None:
        raise InputError(f"{flag(key)} would override analysis.{key} at every point. Leave it out.")
    settled, named = settle_options(config.analysis.model_dump(), options, Warnings())
    origin = f"the point {in_words(point.settings)}"
    with_keys(config, {"analysis": settled.model_dump()}, origin)
    try:
        check_suit(
            with_rival(named, analyzer.against)[0], config.geometry, config.hybrid is not None
        )
        check_before_transmitting(config)
    except (InputError, AnalysisError) as error:
        raise InputError(f"In {origin}: {error}") from error
    if not (calibrated or _switches_reference(config)):
        raise InputError(
            "The campaign cannot switch the reference on, so it cannot calibrate. Run "
            "`testbed calibrate` first, and give its file to --calibration."
        )
