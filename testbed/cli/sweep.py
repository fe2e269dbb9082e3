"""This module has the command that runs Monte Carlo trials."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import testbed
from analysis.options import takes
from testbed.cli.options import (
    Everything,
    FigureSize,
    Json,
    Scheduler,
    Workers,
    as_flag,
    worker_count,
)
from testbed.cli.terminal import (
    print_json,
    print_table,
    print_wide_table,
    progress_display,
    say,
    tell,
)
from testbed.config.options import SweepOptions

if TYPE_CHECKING:
    from testbed.results.sweep import Sweep


def _show(result: "Sweep", everything: bool) -> None:
    """Print the answer, and the short table or every figure."""
    from testbed.report import sweep_text as text
    from testbed.report.answer import heed

    say(text.answer(result), bold=True)
    say()
    if everything:
        lines = [result.legend, *result.leads(), *text.worth(result)]
        for table in result.tables():
            print_table(table)
            say()
    else:
        lines = [text.short_legend(result), *(result.leads() if result.settings.against else ())]
        print_wide_table(text.short_rows(result), len(result.comparisons[0].settings))
    for line in [*heed(text.warnings(result), "in report.html"), *lines]:
        say(line)
    for table in text.bler_tables(result, shown=() if everything else result.leading()):
        say()
        print_table(table)
    if result.coding:
        say()
        say(text.bler_legend(result))
    if not everything:
        say("--all prints every estimator at every point.")


@takes(SweepOptions, as_flag)
def sweep(
    out: Annotated[Path | None, typer.Option(help="A folder. The same command resumes it.")] = None,
    figure_size: FigureSize = "page",
    workers: Workers = None,
    scheduler: Scheduler = None,
    everything: Everything = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Run Monte Carlo trials over ROT, T and estimators.

    One more option may have several values too. Write them as 0,10,20, or as the range 0:5:20.
    """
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
    _show(result, everything)
    say(f"Wrote report.html, sweep.json, sweep.csv, table.tex and figures/ in {result.folder}")
