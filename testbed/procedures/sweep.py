"""This module runs Monte Carlo trials over ROT, T and estimators, and writes their files."""

import json
from pathlib import Path
from typing import Any

from analysis.options import takes
from testbed.config.options import SweepOptions
from testbed.errors import InputError
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike
from testbed.procedures.presenters import TABLE, SweepPresenter, has_size, replace_figures
from testbed.provenance import code_digests, file_digest, made_with
from testbed.report.sizes import PAGE, Size, size_named
from testbed.results.sweep import Sweep
from testbed.results.sweep_point import SweepPoint
from testbed.runners.batches import Runner
from testbed.runners.folder_lock import sole_use
from testbed.runners.scene_trials import run_points, witness_at
from testbed.runners.sweep_folder import SweepFolder
from testbed.runners.sweep_plan import Point, SweepPlan, plan_sweep
from testbed.runners.witness import answering_anew
from testbed.waveforms.lookup import trial_link

REPORT = "report.html"


def _write_outputs(result: Sweep, folder: SweepFolder, runner: Runner, size: Size) -> None:
    """Write the files that the folder lacks, and replace any figures of another size."""
    from testbed.report import html, sweep_figures, sweep_text

    folder.write("sweep.json", json.dumps(result.to_json(), indent=1, allow_nan=False).encode())
    folder.write("sweep.csv", result.to_csv().encode())
    folder.write(TABLE, result.to_latex().encode())
    is_resized = not has_size(folder.path, size)
    if (folder.path / REPORT).exists() and not is_resized:
        return
    jobs = [sweep_figures.PlotJob(draw, size) for draw in sweep_figures.plots(result)]
    figures, drawn = [], dict[str, bytes]()
    for _, (files, figure) in runner.run(jobs, len(jobs)):
        drawn |= files
        figures.append(figure)
    if is_resized:
        replace_figures(folder.path, drawn, size)
    for name, content in drawn.items():
        folder.write(f"figures/{name}", content)
    page = html.render("sweep", sweep=result, sweep_text=sweep_text, figures=figures)
    folder.write(REPORT, page.encode())


def _missing_points(plan: SweepPlan, folder: SweepFolder) -> list[Point]:
    """Return the points that are still to run, once the stored ones have proved not to be stale."""
    missing = []
    for point in plan.points:
        if (stored := folder.read(point)) is None:
            missing.append(point)
        elif stale := answering_anew(stored.get("witness", {}), witness_at(point, plan.named)):
            raise InputError(
                f"{folder.path} holds a sweep in which {' and '.join(stale)} gave other answers to "
                "the same trials. Its model or a module that it imports has changed, or it draws "
                "random numbers without a seed. Give another --out."
            )
    return missing


@takes(SweepOptions)
def sweep(
    out: PathLike | None = None,
    *,
    figure_size: str = PAGE.name,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Sweep:
    """Run the trials, and write JSON, CSV, LaTeX, figures and a report into a folder.

    out: left out, it is named after the options. Points that are there already are not repeated.
    figure_size: of the files in figures/: "one-column" or "two-column" of an IEEE paper, or "page".
    scheduler: the address of a Dask scheduler, to use instead of local `workers`.
    options: those of `testbed sweep --help`, each with its unit in its name. Beside `rot_db` and
        `snapshots`, one more may be a list.
    """
    size = size_named(figure_size)
    plan = plan_sweep({key: value for key, value in options.items() if value is not None})
    settings, named = plan.variants[0], plan.named
    inputs = code_digests(named)
    inputs |= {name: file_digest(name) for one in plan.variants for name in one.files}
    chosen = settings.model_dump(mode="json") | {k: list(v) for k, v in plan.values.items()}
    path = Path(
        out
        or f"sweep-{settings.fingerprint_with([*inputs.values(), *map(str, plan.values.items())])}"
    )
    with Runner(workers, scheduler) as runner, sole_use(path, "sweep"):
        folder = SweepFolder(path, record := made_with(settings.seed, chosen, inputs))
        missing = _missing_points(plan, folder)
        try:
            run_points(plan, missing, folder, runner, progress)
        except KeyboardInterrupt as stop:
            raise KeyboardInterrupt(
                f"{stop} The finished points are kept in {folder.path}. Run the same command again "
                "to resume.".strip()
            ) from None
        points: list[SweepPoint] = [folder.read(point) or {} for point in plan.points]
        times, link = [point["time_ms"] for point in points], trial_link(settings)
        result = Sweep(
            folder.path,
            settings,
            [{k: v for k, v in one.items() if k not in ("time_ms", "witness")} for one in points],
            times,
            resumed=len(points) - len(missing),
            words={one.name: word for one, word in named.items()},
            coding=link.coding if link else "",
            varied=plan.values,
            scored={one.name: one for one in named},
            made_with=record,
            presenter=SweepPresenter(),
        )
        _write_outputs(result, folder, runner, size)
    return result
