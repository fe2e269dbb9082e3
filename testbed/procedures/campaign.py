"""A whole experiment: calibrate, capture and analyze at each point, and draw the results."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from analysis import AnalysisError
from analysis._jit.ahead import compile_ahead
from analysis.estimators import BUILT_IN, check_suit
from calibration import Calibration, CalibrationError
from captures import Capture
from captures.errors import CaptureError, StorageError
from testbed.acquisition.capturing import CaptureSummary
from testbed.config.campaign import (
    ADDRESSES,
    LABEL,
    Point,
    calibration_name,
    in_words,
    points_of,
)
from testbed.config.estimators import fingerprint, with_rival
from testbed.config.options import AnalysisOptions, flag, listed, takes
from testbed.config.overrides import with_keys
from testbed.config.schema import Config
from testbed.errors import InputError, TestbedError
from testbed.feedback import Progress, Warnings, no_progress
from testbed.files import PathLike, as_calibration, as_paths
from testbed.headers import what_was_measured
from testbed.procedures.analysis_setup import settle_options
from testbed.procedures.analyze import analyze
from testbed.procedures.calibrate import calibrate
from testbed.procedures.capture import capture
from testbed.procedures.online import online
from testbed.radios.plan import check_before_transmitting
from testbed.report.campaign_result import Campaign
from testbed.results.differences import differing_keys
from testbed.runners.campaign_folder import CampaignFolder

#: What costs one point, and not the campaign.
POINT_FAULTS = (TestbedError, AnalysisError, CalibrationError, CaptureError, StorageError)
TRAITS = ("description", "family", "needs_truth", "needs_neighbours", "colour")
MOST_KEYS_SHOWN = 4
RESUME = "The finished points are kept in {}. Run the same command again to resume."
MOVED_REFERENCE = (
    "The interferer shares the reference's antenna. If you move that one, the calibration checks "
    "will take the new angle for a drift. Use --vary reference.angle_deg=... with --wait instead."
)


@dataclass(frozen=True)
class _Analyzer:
    options: Mapping[str, Any]
    workers: int
    progress: Progress
    calibration: Calibration | None = None
    against: Any = None

    @property
    def loaded(self) -> Mapping[str, Any]:
        """The options for a hybrid array's closed loop, which must load the rival's weights too."""
        _, named = settle_options({}, self.options, Warnings())
        if not named or len(with_rival(named, self.against)[0]) == len(named):
            return self.options
        return {**self.options, "estimators": [*listed(self.options["estimators"]), self.against]}

    def plan(self) -> dict[str, Any]:
        """What must not change when a campaign resumes."""
        settled, named = settle_options({}, self.options, Warnings())
        named, rival = with_rival(named, self.against)
        code = {one.name: fingerprint(one) if one.family == "user" else "" for one in named}
        given = settled.model_dump(mode="json", include=set(self.options) - {"estimators"})
        given |= {"against": rival.name} if rival else {}
        made = self.calibration and self.calibration.created
        return {"analysis": given | {"estimators": code, "calibration": made}}

    def result(self, path: Path, warnings: Sequence[str], step: str) -> dict[str, Any]:
        def progress(task: str, done: float, total: float) -> None:
            self.progress(f"{step}: {task.lower()}", done, total)

        options: dict[str, Any] = {"calibration": self.calibration, **self.options}
        found = analyze(
            path, against=self.against, workers=self.workers, progress=progress, **options
        )
        with Capture(path) as stored:
            rig = what_was_measured(stored.header)
        about = {
            name: {trait: getattr(found._scored[name], trait) for trait in TRAITS}
            for name in found.estimators
        }
        extras = {"rig": rig, "about": about, "warnings": [*warnings, *found.warnings]}
        return dict(json.loads(json.dumps(found.to_json() | extras), parse_constant=lambda _: None))


def _run(
    folder: CampaignFolder,
    points: Sequence[tuple[Mapping[str, Any], Path]],
    take: Callable[[int, str], Sequence[str]],
    analyzer: _Analyzer,
) -> Campaign:
    """points: each one's settings and capture. take: makes that capture, and gives warnings."""
    from testbed.report.campaign_page import campaign_files

    results, about, resumed = [], dict[str, Any](), 0
    try:
        for number, (settings, path) in enumerate(points, start=1):
            step, result = f"Point {number} of {len(points)}", folder.load(number)
            analyzer.progress("Points", number - 1, len(points))
            resumed += result is not None
            try:
                if result is None:
                    result = analyzer.result(path, take(number, step), step)
                    folder.store(number, result)
            except POINT_FAULTS as error:
                result = {"error": str(error), "estimators": {}}
                Warnings().add(f"The point {in_words(settings)} failed: {error}")
            about = about | result.pop("about", {})
            results.append({"settings": settings, "capture": str(path), "error": None} | result)
        analyzer.progress("Points", len(points), len(points))
        done = Campaign(folder.path, results, resumed, about)
        if resumed < len(points) or not (folder.path / "report.html").exists():
            (folder.path / "report.html").unlink(missing_ok=True)  # It comes last, and says "done".
            for name, content in campaign_files(done):
                folder.publish(name, content)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(RESUME.format(folder.path)) from None
    return done


@dataclass
class _Bench:
    """given: the user's own calibration, which serves wherever the rig is as in `config`.

    label: the one for which the user has last set the bench up.
    """

    config: Config
    points: Sequence[Point]
    folder: CampaignFolder
    given: PathLike | None
    wait: Callable[[str], object] | None
    analyzer: _Analyzer
    label: str | None = None

    def _calibration(self, config: Config, step: str) -> PathLike | None:
        name = calibration_name(config)
        unchanged = name == calibration_name(self.config)
        if not _switches_reference(config) or (self.given is not None and unchanged):
            return self.given
        for path in self.folder.path.glob(f"{name}-*.h5"):
            if time.time() - path.stat().st_mtime < config.reference.max_age_s / 2:
                return path
        self.analyzer.progress(f"{step}: calibrating", 0, 1)
        calibrate(config, path := self.folder.free(self.folder.path / name))
        self.analyzer.progress(f"{step}: calibrating", 1, 1)
        return path

    def _capture(self, config: Config, path: Path, step: str) -> CaptureSummary:
        order: dict[str, Any] = {"seed": self.folder.seed}
        order["calibration"] = self._calibration(config, step)
        if config.hybrid is not None:  # Only a closed loop loads the weights, and so measures them.
            summary = online(config, path, **order, **self.analyzer.loaded).run().capture
            assert summary is not None
            return summary

        def progress(task: str, done: float, total: float) -> None:
            self.analyzer.progress(f"{step}: capturing", done, total)

        return capture(config, path, progress=progress, **order)

    def take(self, number: int, step: str) -> Sequence[str]:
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
    return config.source_of(config.reference) in ("radio", "second")


def _is_whole(path: Path, frames: int) -> bool:
    try:
        with Capture(path) as stored:
            return stored.complete and len(stored) >= frames
    except CaptureError:
        return False


def _check(point: Point, analyzer: _Analyzer, calibrated: bool) -> None:
    """All that can be refused with no radio open."""
    config, options = point.config, analyzer.options
    for key in (key for key in options if f"analysis.{key}" in point.settings):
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


@takes(AnalysisOptions)
def campaign(
    config: Config,
    out: PathLike,
    *,
    vary: Mapping[str, Sequence[object]] | None = None,
    points: Sequence[str] = (),
    wait: Callable[[str], object] | None = None,
    calibration: PathLike | None = None,
    against: Any = None,
    frames: int | None = None,
    seed: int | None = None,
    workers: int = 1,
    progress: Progress = no_progress,
    **options: Any,
) -> Campaign:
    """Measure every point into a folder, and write its page, figures, CSV and JSON.

    Finished points that the folder holds are kept. A point that fails is reported in the result.
    vary: the values of one or two dotted keys. points: labels for what you change by hand.
    wait: is called with a point's description before it is captured, and returns when you are
        ready. With `points` the default is to wait for Enter.
    calibration: is used wherever it fits. Otherwise the campaign calibrates when it must.
    against, options: as for `analyze`.
    """
    options = {key: value for key, value in options.items() if value is not None}
    if seed is not None and seed < 0:
        raise InputError(f"--seed is {seed}. Give 0 or more.")
    if frames is not None:
        config = with_keys(config, {"capture.frames": frames}, "--frames")
    planned = points_of(config, vary or {}, points)
    analyzer = _Analyzer(options, workers, progress, against=against)
    for point in planned:
        _check(point, analyzer, as_calibration(calibration) is not None)
    senders = (config.interferer, config.reference)
    if points and len({one and (config.source_of(one), one.port) for one in senders}) == 1:
        Warnings().add(MOVED_REFERENCE)
    plan = {
        "points": [point.settings for point in planned],
        "rig": config.model_dump(mode="json", exclude=ADDRESSES, exclude_defaults=True),
    }
    folder = CampaignFolder(Path(out), plan | analyzer.plan(), seed)
    if config.hybrid is None:
        _, named = settle_options(config.analysis.model_dump(), options, Warnings())
        compile_ahead(named or BUILT_IN.values())
    if points and wait is None:
        wait = lambda text: input(f"{text}. Press Enter when it is ready. ")  # noqa: E731
    bench = _Bench(config, planned, folder, calibration, wait, analyzer)
    places = [(one.settings, folder.place(n) / "run.h5") for n, one in enumerate(planned, start=1)]
    return _run(folder, places, bench.take, analyzer)


@takes(AnalysisOptions)
def campaign_from(
    captures: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    calibration: PathLike | None = None,
    against: Any = None,
    workers: int = 1,
    progress: Progress = no_progress,
    **options: Any,
) -> Campaign:
    """The same page from stored captures, one a point, against the keys in which they differ.

    calibration: replaces the one stored in each capture.
    """
    paths, headers = as_paths(captures), []
    if not paths:
        raise InputError("No capture was given. Name at least one.")
    for path in paths:
        with Capture(path) as stored:
            headers.append(stored.header)
    keys = dict[str, Sequence[Any]](differing_keys([header.configuration for header in headers]))
    if len(keys) > MOST_KEYS_SHOWN or not all(header.configuration for header in headers):
        keys = {}  # They are different experiments, which only their names can tell apart.
    told_apart = {str([values[n] for values in keys.values()]) for n in range(len(paths))}
    if len(told_apart) < len(paths) or not keys:
        notes = [header.note for header in headers]
        named = all(notes) and (len(set(notes)) > 1 or len(notes) == 1)
        keys = {LABEL: notes if named else list(map(str, paths))} | keys
    points = [({key: keys[key][n] for key in keys}, path) for n, path in enumerate(paths)]
    given = {key: value for key, value in options.items() if value is not None}
    analyzer = _Analyzer(given, workers, progress, as_calibration(calibration), against)
    plan = {"points": [[str(p), h.created] for p, h in zip(paths, headers, strict=True)], "rig": {}}
    return _run(CampaignFolder(Path(out), plan | analyzer.plan()), points, lambda *_: (), analyzer)
