"""This module compares the estimators on the same stored frames."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from analysis.options import takes
from calibration import Calibration
from testbed.config.options import AnalysisOptions
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings, no_progress
from testbed.files import (
    PathLike,
    as_calibration,
    as_paths,
    check_outputs,
    write_folder,
    write_text,
)
from testbed.procedures.presenters import TABLE, AnalysisPresenter, pdf_files
from testbed.report.sizes import PAGE, Size, size_named
from testbed.results.analysis import Analysis
from testbed.results.per_block import block_log
from testbed.runners.analysis import run_analysis
from testbed.runners.analysis_plan import plan_analysis
from testbed.runners.batches import Runner
from testbed.runners.frame_jobs import READER


def check_figures(folder: PathLike | None, size_name: str) -> Size:
    """Return the size of the figures, and refuse one that has no folder to go to."""
    size = size_named(size_name)
    if folder is None and size != PAGE:
        raise InputError("--figure-size is for the files of --figures. Add --figures FOLDER.")
    return size


@takes(AnalysisOptions)
def analyze(
    captures: PathLike | Sequence[PathLike],
    *,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    against: Any = None,
    report: PathLike | None = None,
    csv: PathLike | None = None,
    per_block: PathLike | bool | None = None,
    figures: PathLike | None = None,
    figure_size: str = PAGE.name,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Analysis:
    """Score the estimators on one capture, or on several pooled.

    calibration: replaces the one stored in each capture.
    force: use it even if it was made with other settings or another radio.
    against: an estimator over which every other gets a paired lead.
    report, csv: new files to write.
    per_block: a new CSV file for each block's results; or True, to get them in the result.
    figures: a new folder for the figures as PDF, and the main table as LaTeX.
    figure_size: of those figures: "one-column" or "two-column" of an IEEE paper, or "page".
    workers: processes to use. Above 1, a script needs the `if __name__ == "__main__"` guard.
    scheduler: a Dask scheduler to use instead. Its workers must see the files at the same paths.
    options: the keys of the [analysis] table. None takes the value that was stored with the first
        capture, or else the default. `estimators` may hold functions of your own.
    """
    size = check_figures(figures, figure_size)
    check_outputs(report, csv, per_block, figures)
    warnings, page = Warnings(), None
    known = as_calibration(calibration)
    plan = plan_analysis(as_paths(captures), known, force, options, warnings, against=against)
    file = None if isinstance(calibration, Calibration | None) else str(calibration)
    with Runner(workers, scheduler) as runner, closing(READER), block_log(per_block) as log:
        result = run_analysis(plan, plan.command(file, force), runner, log, warnings, progress)
        presenter = AnalysisPresenter(plan.captures)
        result = replace(result, made_with=plan.made_with(calibration), presenter=presenter)
        if report is not None or figures is not None:
            example, curve = presenter.score(result, runner, progress)
        if report is not None:
            from testbed.report.analysis_page import render_analysis_page

            page = render_analysis_page(result, example, curve)
    for path, text in ((csv, result.to_csv()), (report, page)):
        if path is not None and text is not None:
            write_text(path, text)
    if figures is not None:
        files = pdf_files(result, size) | {TABLE: result.to_latex().encode()}
        write_folder(figures, files)
    return result
