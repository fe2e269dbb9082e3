"""Sweeping: Monte Carlo trials over ROT, T and estimators, with their files."""

import json
from pathlib import Path

from pydantic import ValidationError

from analysis.arrays import RealArray
from testbed.config import problems
from testbed.errors import InputError
from testbed.feedback import Progress, no_progress
from testbed.parallel import Runner
from testbed.procedures.common import PathLike
from testbed.study.cells import TRIALS_PER_JOB, Cell, jobs_of, summarize
from testbed.study.folder import SweepFolder
from testbed.study.result import FLAGS, Sweep
from testbed.study.settings import PAPER_ESTIMATORS, SweepSettings

PAPER_TRIALS = 500
REPORT = "report.html"


def _settings(given: dict[str, object]) -> SweepSettings:
    if given.get("paper"):
        if given.keys() & {"rot_db", "snapshots"}:
            raise InputError("--paper has its own grid. Leave --rot and --snapshots out.")
        given = {"estimators": PAPER_ESTIMATORS, "trials": PAPER_TRIALS} | given
    try:
        return SweepSettings.model_validate(given)
    except ValidationError as error:
        raise InputError(problems.describe(error, SweepSettings, FLAGS)) from error


def _run_cells(
    settings: SweepSettings,
    wanted: list[tuple[float, int]],
    folder: SweepFolder,
    runner: Runner,
    progress: Progress,
) -> None:
    names = settings.estimators
    each = [(cell, settings.experiment(*cell)) for cell in wanted]
    jobs = (
        job
        for _, experiment in each
        for job in jobs_of(experiment, names, settings.seed, settings.trials)
    )
    total, done = len(wanted) * settings.trials, 0
    trials: list[tuple[RealArray, RealArray]] = []
    for job, rows in runner.run(jobs, total // TRIALS_PER_JOB):
        trials += rows
        done += len(rows)
        if job.trials.stop == settings.trials:
            folder.store(
                summarize(job.experiment.model.rot_db, job.experiment.snapshots, names, trials)
            )
            trials = []
        progress("Trials", done, total)


def _write_outputs(result: Sweep, folder: SweepFolder, runner: Runner) -> None:
    from testbed.report import html, sweep_figures

    folder.write("sweep.json", json.dumps(result.to_json(), indent=1, allow_nan=False).encode())
    folder.write("sweep.csv", result.to_csv().encode())
    if (folder.path / REPORT).exists():
        return
    parts = [html.paragraph(result.legend), *(html.table(t, "numbers") for t in result.tables(8))]
    jobs, figures = [sweep_figures.PlotJob(draw) for draw in sweep_figures.plots(result)], []
    for _, (files, section) in runner.run(jobs, len(jobs)):
        for name, content in files.items():
            folder.write(f"figures/{name}", content)
        figures.append(section)
    note = "Every estimator sees the same trials. Bands are 95% intervals."
    body = [html.paragraph(note, "verdict"), *figures, html.heading("Throughput"), *parts]
    body += [html.heading("How to repeat the run"), html.code(result.command)]
    folder.write(REPORT, html.page("Monte Carlo sweep", body).encode())


def sweep(
    out: PathLike | None = None,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **settings: object,
) -> Sweep:
    """Run the trials, and write JSON, CSV, figures and a report into a folder.

    out: left out, it is named after the settings. Cells that are there already are not repeated.
    scheduler: the address of a Dask scheduler, to use instead of local `workers`.
    settings: rot_db, snapshots, estimators, trials, seed, elements, interferers, rays, antennas,
        paths, user_snr_db, element_error_deg, noise_error_db, diffuse_share and paper.
    """
    checked = _settings({key: value for key, value in settings.items() if value is not None})
    with Runner(workers, scheduler) as runner:
        folder = SweepFolder(Path(out or f"sweep-{checked.fingerprint}"), checked)
        missing = [cell for cell in checked.cells if folder.load(*cell) is None]
        _run_cells(checked, missing, folder, runner, progress)
        cells: list[Cell] = [folder.load(*cell) or {} for cell in checked.cells]
        times = [cell.pop("time_ms") for cell in cells]
        result = Sweep(folder.path, checked, cells, times, len(cells) - len(missing))
        _write_outputs(result, folder, runner)
    return result
