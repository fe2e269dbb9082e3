"""This module compares the estimators on the same stored frames."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from analysis.options import takes
from calibration import Calibration
from testbed.config.options import AnalysisOptions
from testbed.feedback import Progress, Warnings, no_progress
from testbed.files import PathLike, as_calibration, as_paths, check_outputs, write_text
from testbed.results.analysis import Analysis
from testbed.results.per_block import block_log
from testbed.runners.analysis import run_analysis
from testbed.runners.analysis_plan import plan_analysis
from testbed.runners.batches import Runner
from testbed.runners.closeup import example_of
from testbed.runners.curve import curve_of
from testbed.runners.frame_jobs import READER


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
    workers: processes to use. Above 1, a script needs the `if __name__ == "__main__"` guard.
    scheduler: a Dask scheduler to use instead. Its workers must see the files at the same paths.
    options: the keys of the [analysis] table. None takes the value that was stored with the first
        capture, or else the default. `estimators` may hold functions of your own.
    """
    check_outputs(report, csv, per_block)
    warnings, page = Warnings(), None
    known = as_calibration(calibration)
    plan = plan_analysis(as_paths(captures), known, force, options, warnings, against=against)
    file = None if isinstance(calibration, Calibration | None) else str(calibration)
    with Runner(workers, scheduler) as runner, closing(READER), block_log(per_block) as log:
        result = run_analysis(plan, plan.command(file, force), runner, log, warnings, progress)
        result = replace(result, made_with=plan.made_with(calibration))
        if report is not None:
            from testbed.report.analysis_page import render_analysis_page

            curve = curve_of(result, result.leading(), plan.captures, runner, progress)
            page = render_analysis_page(result, example_of(result, plan.captures[0]), curve)
    for path, text in ((csv, result.to_csv()), (report, page)):
        if path is not None and text is not None:
            write_text(path, text)
    return result
