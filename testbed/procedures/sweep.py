"""This module runs Monte Carlo trials over ROT, T and estimators, and writes their files."""

import json
from pathlib import Path
from typing import Any

from analysis.options import takes
from testbed.config.estimators import fingerprint
from testbed.config.options import SweepOptions
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike
from testbed.results.sweep import Sweep
from testbed.results.sweep_point import SweepPoint
from testbed.runners.batches import Runner
from testbed.runners.scene_trials import run_points
from testbed.runners.sweep_folder import SweepFolder
from testbed.runners.sweep_plan import plan_sweep
from testbed.waveforms.lookup import trial_link

REPORT = "report.html"


def _write_outputs(result: Sweep, folder: SweepFolder, runner: Runner) -> None:
    """Write the JSON, the CSV, the figures and the report, except those that exist already."""
    from testbed.report import html, sweep_figures, sweep_text

    folder.write("sweep.json", json.dumps(result.to_json(), indent=1, allow_nan=False).encode())
    folder.write("sweep.csv", result.to_csv().encode())
    if (folder.path / REPORT).exists():
        return
    jobs, figures = [sweep_figures.PlotJob(draw) for draw in sweep_figures.plots(result)], []
    for _, (files, figure) in runner.run(jobs, len(jobs)):
        for name, content in files.items():
            folder.write(f"figures/{name}", content)
        figures.append(figure)
    page = html.render("sweep", sweep=result, sweep_text=sweep_text, figures=figures)
    folder.write(REPORT, page.encode())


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

    out: left out, it is named after the options. Points that are there already are not repeated.
    scheduler: the address of a Dask scheduler, to use instead of local `workers`.
    options: those of `testbed sweep --help`, each with its unit in its name.
    """
    settings, named = plan_sweep(
        {key: value for key, value in options.items() if value is not None}
    )
    code = {one.name: fingerprint(one) for one in named if one.family == "user"}
    code |= settings.file_digests()
    name = settings.fingerprint_with(code.values())
    with Runner(workers, scheduler) as runner:
        folder = SweepFolder(Path(out or f"sweep-{name}"), settings, code)
        missing = [point for point in settings.cells if folder.read(*point) is None]
        try:
            run_points(settings, named, missing, folder, runner, progress)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"The finished points are kept in {folder.path}. Run the same command again to "
                "resume."
            ) from None
        points: list[SweepPoint] = [folder.read(*point) or {} for point in settings.cells]
        times = [point.pop("time_ms") for point in points]
        link = trial_link(settings)
        result = Sweep(
            folder.path,
            settings,
            points,
            times,
            resumed=len(points) - len(missing),
            words={one.name: word for one, word in named.items()},
            coding=link.coding if link else "",
            scored={one.name: one for one in named},
        )
        _write_outputs(result, folder, runner)
    return result
