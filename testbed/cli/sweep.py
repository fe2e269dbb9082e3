"""This module has the command that runs Monte Carlo trials."""

from pathlib import Path
from typing import Annotated, Any

import typer

import testbed
from analysis.options import takes
from testbed.cli.options import FigureSize, Json, Scheduler, Workers, as_flag, worker_count
from testbed.cli.terminal import print_json, print_table, progress_display, say, tell
from testbed.config.options import SweepOptions


@takes(SweepOptions, as_flag)
def sweep(
    out: Annotated[Path | None, typer.Option(help="A folder. The same command resumes it.")] = None,
    figure_size: FigureSize = "page",
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Run Monte Carlo trials over ROT, T and estimators.

    One more option may have several values too. Write them as 0,10,20, or as the range 0:5:20.
    """
    from testbed.report import sweep_text

    with progress_display() as progress:
        result = testbed.sweep(
            out,
            figure_size=figure_size,
            workers=worker_count(workers),
            scheduler=scheduler,
            progress=progress,
            **options,
        )
    if result.resumed:
        tell(f"{result.resumed} of {len(result.cells)} points were in {result.folder} already.")
    if as_json:
        print_json({"folder": result.folder, **result.to_json()})
        return
    for table in result.tables():
        print_table(table)
        say()
    for line in (result.legend, *result.leads(), *sweep_text.worth(result)):
        say(line)
    for table in sweep_text.bler_tables(result):
        say()
        print_table(table)
    if sweep_text.bler_tables(result):
        say()
        say(sweep_text.bler_legend(result))
    say(f"Wrote report.html, sweep.json, sweep.csv and figures/ in {result.folder}")
