"""Sweeping: Monte Carlo trials over ROT, T and estimators, with their files."""

import hashlib
import json
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from analysis.array.geometry import UniformLine
from analysis.dsp.observation import check_paths
from analysis.estimators import PRINTED, as_printed, check_suit, suited_to, with_baselines
from analysis.estimators.interface import Estimator
from testbed.config import problems
from testbed.config.estimators import fingerprint, resolve, with_rival
from testbed.config.options import SweepOptions, takes
from testbed.config.schema import AnalysisConfig
from testbed.config.sweep import SweepSettings
from testbed.errors import InputError
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike
from testbed.receiver.receiver import Receiver
from testbed.report.sweep_result import Sweep
from testbed.results.sweep_cell import Cell, CellTally
from testbed.runners.batches import Runner
from testbed.runners.scene_trials import TRIALS_PER_JOB, TrialsJob
from testbed.runners.sweep_folder import SweepFolder
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.mcs import MCS_TABLES
from testbed.waveforms.nr.reception import snapshots_per_block

PAPER_TRIALS = 500
REPORT = "report.html"


def _estimators(
    settings: SweepSettings, named: Any, against: Any
) -> tuple[dict[Estimator, str], Estimator | None]:
    known, paper = suited_to(UniformLine(2), False, settings.block_count), settings.paper
    printed = {one.name + PRINTED: one for one in known if one.projects}
    if named is None:
        suited = suited_to(settings.geometry, False, settings.block_count)
        usual = [one for one in suited if not (one.needs_truth and settings.is_cell)]
        named = [one.name for one in usual if one.by_default]
        named += [one.name for one in known if paper and one.projects and not one.by_default]
        named += [name for name, one in printed.items() if paper and one.family == "paper"]
    variants = {name: as_printed(one.name) for name, one in printed.items()}
    return with_rival(resolve(named, variants), against, variants)


def _check_estimators(settings: SweepSettings, estimators: Collection[Estimator]) -> None:
    check_suit(estimators, settings.geometry, hybrid=False)
    for one in estimators:
        if one.needs_truth and settings.is_cell:
            raise InputError(
                f"{one.name} needs the true angles, and a cell's channels have no short list of "
                "rays. Leave it out of --estimators."
            )
    if settings.path_count and any(one.projects and one.finds_angles for one in estimators):
        if settings.paths is None and settings.path_count >= settings.elements:
            raise InputError(
                f"{settings.path_count} paths (interferers times rays) cannot be told apart with "
                f"{settings.elements} elements. Use more elements or fewer rays, or set --paths."
            )
        check_paths(settings.path_count, settings.elements)


def _layout(settings: SweepSettings) -> SlotLayout | None:
    if settings.waveform != "nr":
        return None
    highest = len(MCS_TABLES[settings.mcs_table]) - 1
    if settings.mcs > highest:
        raise InputError(f"--mcs is {settings.mcs}, and that table ends at {highest}. Lower it.")
    layout = SlotLayout(settings.block_count, mcs=settings.mcs, mcs_table=settings.mcs_table)
    if max(settings.snapshots) > snapshots_per_block(layout):
        raise InputError(
            f"A block of an NR slot holds at most {snapshots_per_block(layout)} snapshots. "
            "Lower --snapshots."
        )
    return layout


def _settle(given: dict[str, Any]) -> tuple[SweepSettings, dict[Estimator, str]]:
    if given.get("paper"):
        if given.keys() & {"rot_db", "snapshots"}:
            raise InputError("--paper has its own grid. Leave --rot and --snapshots out.")
        given = {"trials": PAPER_TRIALS} | given
    # The user's own estimators may be functions, which the settings hold only by name.
    scene = problems.from_flags(SweepSettings, given | {"estimators": None, "against": None})
    estimators, rival = _estimators(scene, given.get("estimators"), given.get("against"))
    settled = {"estimators": [one.name for one in estimators], "elements": scene.geometry.elements}
    given = given | {"against": rival and rival.name}
    settings = problems.from_flags(SweepSettings, given | settled)
    settings.check_size()
    _layout(settings)
    _check_estimators(settings, estimators)
    return settings, estimators


def _run_cells(
    settings: SweepSettings,
    named: Collection[Estimator],
    cells: Sequence[tuple[float, int]],
    folder: SweepFolder,
    runner: Runner,
    progress: Progress,
) -> None:
    trials, layout = range(settings.trials), _layout(settings)
    estimators = with_baselines(named, settings.geometry, False, settings.block_count)
    jobs = (
        TrialsJob(
            settings.experiment(rot_db, count),
            Receiver(estimators, AnalysisConfig.of(snapshots=count, paths=settings.path_count)),
            settings.seed,
            trials[start : start + TRIALS_PER_JOB],
            layout,
        )
        for rot_db, count in cells
        for start in trials[::TRIALS_PER_JOB]
    )
    total, done = len(cells) * len(trials), 0
    for job, results in runner.run(jobs, total // TRIALS_PER_JOB):
        if job.trials.start == 0:
            tally = CellTally(job.experiment, estimators)
        for result in results:
            tally.add(*result)
        if job.trials.stop == len(trials):
            folder.store(tally.cell(settings))
        done += len(results)
        progress("Trials", done, total)


def _write_outputs(result: Sweep, folder: SweepFolder, runner: Runner) -> None:
    from testbed.report import html, sweep_figures

    folder.write("sweep.json", json.dumps(result.to_json(), indent=1, allow_nan=False).encode())
    folder.write("sweep.csv", result.to_csv().encode())
    if (folder.path / REPORT).exists():
        return
    jobs, figures = [sweep_figures.PlotJob(draw) for draw in sweep_figures.plots(result)], []
    for _, (files, figure) in runner.run(jobs, len(jobs)):
        for name, content in files.items():
            folder.write(f"figures/{name}", content)
        figures.append(figure)
    folder.write(REPORT, html.render("sweep", sweep=result, figures=figures).encode())


@takes(SweepOptions)
def sweep(
    out: PathLike | None = None,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Sweep:
    """Run the trials, and write JSON, CSV, figures and a report into a folder.

    out: left out, it is named after the options. Cells that are there already are not repeated.
    scheduler: the address of a Dask scheduler, to use instead of local `workers`.
    options: those of `testbed sweep --help`, each with its unit in its name.
    """
    settings, named = _settle({key: value for key, value in options.items() if value is not None})
    code = {one.name: fingerprint(one) for one in named if one.family == "user"}
    code |= settings.file_digests()
    name = hashlib.sha256((settings.model_dump_json() + "".join(code.values())).encode())
    with Runner(workers, scheduler) as runner:
        folder = SweepFolder(Path(out or f"sweep-{name.hexdigest()[:8]}"), settings, code)
        missing = [cell for cell in settings.cells if folder.load(*cell) is None]
        try:
            _run_cells(settings, named, missing, folder, runner, progress)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"The finished cells are kept in {folder.path}. Run the same command again to "
                "resume."
            ) from None
        cells: list[Cell] = [folder.load(*cell) or {} for cell in settings.cells]
        times = [cell.pop("time_ms") for cell in cells]
        result = Sweep(folder.path, settings, cells, times, len(cells) - len(missing), named)
        _write_outputs(result, folder, runner)
    return result
