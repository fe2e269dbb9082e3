"""This module has the commands that compare the estimators: analyze and demo."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import testbed
from analysis.options import takes
from testbed.cli import live
from testbed.cli.options import (
    Against,
    CalibrationFile,
    FigureSize,
    Force,
    Json,
    PerBlock,
    Report,
    Scheduler,
    Workers,
    as_flag,
    worker_count,
)
from testbed.cli.terminal import print_json, print_table, progress_display, say
from testbed.config.options import AnalysisOptions

if TYPE_CHECKING:
    from testbed.results.analysis import Analysis


def _show_each_capture(analysis: "Analysis") -> None:
    from testbed.report import overview
    from testbed.results import tables

    say("The ROT and the throughputs of each capture by itself:")
    names = analysis.leading()
    ranked = sorted(names, key=lambda name: analysis.estimators[name].throughput)
    rows = overview.capture_rows(analysis, names)
    print_table(tables.for_terminal(rows, [rows[0][2 + names.index(n)] for n in ranked[:-1]]))
    for line in overview.capture_names(analysis):
        say(line)


def show(analysis: "Analysis", as_json: bool, *written: Path | None) -> None:
    """Print an analysis, as JSON or as text. The text ends with the files that were `written`."""
    from testbed.report import analysis_text, overview
    from testbed.results import tables

    if as_json:
        print_json(analysis.to_json())
        return
    real = {k: one for k, one in analysis.estimators.items() if not analysis.scored[k].needs_truth}
    lesser = analysis_text.lesser(analysis)
    if notice := overview.notice(analysis):
        say(notice, bold=True)
    for line in overview.fact_lines(overview.facts(analysis)):
        say(line)
    say(f"{analysis_text.setting(analysis)} {overview.rot(analysis)}")
    say()
    print_table(
        tables.for_terminal(
            analysis_text.rows(analysis, lesser),
            (one.heading for one in (tables.TO_LS, tables.TIME, tables.MSE)),
        ),
        sorted(real, key=lambda name: -real[name].throughput)[:1],
    )
    if lesser:
        say(analysis_text.also_scored(analysis))
    say()
    say(analysis_text.legend(analysis))
    say()
    for group in analysis.groups(lesser):
        for one in group.members:
            say(f"{one.name}: {one.description}")
    if decoded := tables.decoded(analysis, (n for n in analysis.names if n not in lesser)):
        say()
        print_table(decoded)
        say()
        say(tables.DECODED_LEGEND)
    if len(analysis.captures) > 1:
        say()
        _show_each_capture(analysis)
    elif arrivals := analysis_text.arrivals(analysis.captures[0]):
        say()
        say(arrivals)
    for paragraph in analysis.verdict_paragraphs:
        say()
        say(paragraph, bold=True)
    for path in filter(None, written):
        say(f"Wrote {path}")


@takes(AnalysisOptions, as_flag)
def analyze(
    captures: Annotated[list[Path], typer.Argument(help="Several are pooled into one table.")],
    calibration: CalibrationFile = None,
    against: Against = None,
    force: Force = False,
    report: Report = None,
    csv: Annotated[Path | None, typer.Option(help="Write the table as CSV.")] = None,
    per_block: PerBlock = None,
    figures: Annotated[
        Path | None, typer.Option(help="A new folder for the figures and a LaTeX table.")
    ] = None,
    figure_size: FigureSize = "page",
    follow: Annotated[
        bool, typer.Option("--follow", help="Show a growing file live, until it is finished.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Compare the estimators on stored captures.

    Settings that are not given come from the configuration stored in the capture.
    """
    from testbed.files import check_outputs
    from testbed.procedures.analyze import check_figures

    options |= {"calibration": calibration, "force": force, "against": against}
    if follow:
        if len(captures) > 1:
            raise testbed.InputError("--follow takes one capture. Give only the growing one.")
        check_figures(figures, figure_size)
        check_outputs(report, csv, per_block, figures)
        ends_live = report is None and csv is None and figures is None
        live_options: dict[str, Any] = options | {"per_block": per_block if ends_live else None}
        with live.live_view() as watch:
            followed = testbed.replay(captures[0], follow=True, watch=watch, **live_options)
        if ends_live:
            live.show(followed, as_json)
            return
    with progress_display() as progress:
        analysis = testbed.analyze(
            captures,
            report=report,
            csv=csv,
            per_block=per_block,
            figures=figures,
            figure_size=figure_size,
            scheduler=scheduler,
            workers=worker_count(workers),
            progress=progress,
            **options,
        )
    show(analysis, as_json, report, csv, per_block, figures)


def demo(
    out: Annotated[Path | None, typer.Option(help="A folder. Default: a new testbed-demo.")] = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Calibrate, capture and analyze on the emulated rig."""
    from testbed.procedures.demo import REPORT, free_folder

    folder = out or free_folder()
    with progress_display() as progress:
        analysis = testbed.demo(folder, workers=worker_count(workers), progress=progress)
    show(analysis, as_json, folder / REPORT)
