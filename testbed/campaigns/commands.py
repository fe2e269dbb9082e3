"""This module has the two ways to run a campaign: on the bench, and from stored captures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from analysis.compile_ahead import compile_ahead
from analysis.estimators import BUILT_IN
from analysis.options import takes
from captures import Capture
from testbed.campaigns.analyzer import Analyzer
from testbed.campaigns.bench import Bench, check_point
from testbed.campaigns.folder import CampaignFolder
from testbed.campaigns.running import run_points
from testbed.config.campaign import (
    ADDRESSES,
    LABEL,
    points_of,
)
from testbed.config.options import AnalysisOptions
from testbed.config.overrides import with_keys
from testbed.config.schema import Config
from testbed.config.user_code import one_run
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings, no_progress
from testbed.files import PathLike, as_calibration, as_paths
from testbed.provenance import calibration_digest, file_digest
from testbed.radios.driver import DriverLike, as_driver
from testbed.report.sizes import PAGE, size_named
from testbed.results.campaign import Campaign
from testbed.results.differences import differing_keys
from testbed.runners.analysis_plan import settle_options
from testbed.runners.folder_lock import sole_use

#: Captures that differ in more keys than this are told apart by their notes or paths.
MOST_KEYS_SHOWN = 4
MOVED_REFERENCE = (
    "The interferer shares the reference's antenna. If you move that one, the calibration checks "
    "will take the new angle for a drift. Use --vary reference.angle_deg=... with --wait instead."
)


@takes(AnalysisOptions)
@one_run()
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
    beamformer: DriverLike = None,
    figure_size: str = PAGE.name,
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
    beamformer: your own driver for the analog weights: a function, or FILE.py:FUNCTION.
    against, figure_size, options: as for `analyze`.
    """
    size = size_named(figure_size)
    options = {key: value for key, value in options.items() if value is not None}
    if seed is not None and seed < 0:
        raise InputError(f"--seed is {seed}. Give 0 or more.")
    if frames is not None:
        config = with_keys(config, {"capture.frames": frames}, "--frames")
    planned = points_of(config, vary or {}, points)
    analyzer = Analyzer(options, workers, progress, against=against)
    for point in planned:
        check_point(point, analyzer, as_calibration(calibration) is not None)
    driver = as_driver(beamformer, planned[0].config)
    senders = (config.interferer, config.reference)
    if points and len({one and (config.source_of(one), one.port) for one in senders}) == 1:
        Warnings().add(MOVED_REFERENCE)
    plan = {
        "points": [point.settings for point in planned],
        "rig": config.model_dump(mode="json", exclude=ADDRESSES, exclude_defaults=True),
    }
    files = {name for point in planned for name in point.config.files}
    inputs = calibration_digest(calibration) | {name: file_digest(name) for name in sorted(files)}
    if points and wait is None:
        wait = lambda text: input(f"{text}. Press Enter when it is ready. ")  # noqa: E731
    with sole_use(Path(out), "campaign"):
        folder = CampaignFolder(Path(out), plan | analyzer.plan() | {"inputs": inputs}, seed)
        if config.hybrid is None:
            _, named = settle_options(config.analysis.model_dump(), options, Warnings())
            compile_ahead(named or BUILT_IN.values())
        bench = Bench(config, planned, folder, calibration, wait, analyzer, driver)
        places = [(one.settings, folder.place(n) / "run.h5") for n, one in enumerate(planned, 1)]
        return run_points(folder, places, bench.take, analyzer, size)


@takes(AnalysisOptions)
@one_run()
def campaign_from(
    captures: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    calibration: PathLike | None = None,
    against: Any = None,
    figure_size: str = PAGE.name,
    workers: int = 1,
    progress: Progress = no_progress,
    **options: Any,
) -> Campaign:
    """Write a campaign's files from stored captures, with one point for each capture.

    The points are drawn against the keys in which the captures differ.

    calibration: replaces the one stored in each capture.
    """
    paths, headers, size = as_paths(captures), [], size_named(figure_size)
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
    analyzer = Analyzer(given, workers, progress, as_calibration(calibration), against)
    taken = [[str(path), header.created] for path, header in zip(paths, headers, strict=True)]
    plan: dict[str, Any] = {"points": taken, "rig": {}}
    plan |= analyzer.plan() | {"inputs": calibration_digest(calibration)}
    with sole_use(Path(out), "campaign"):
        return run_points(CampaignFolder(Path(out), plan), points, lambda *_: (), analyzer, size)
