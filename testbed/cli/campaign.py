"""This module has the command that runs a whole experiment."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import testbed
from analysis.options import takes
from testbed.cli.foreign_code import expect_driver
from testbed.cli.options import (
    Against,
    Beamformer,
    CalibrationFile,
    ConfigFile,
    Everything,
    FigureSize,
    Json,
    Settings,
    Uri,
    Workers,
    as_flag,
    find_config,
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
from testbed.config.options import AnalysisOptions

if TYPE_CHECKING:
    from testbed.results.campaign import Campaign


def _wait_for_enter(point: str) -> None:
    tell(f"{point}. Set it up, and press Enter.")
    if not sys.stdin.readline():
        tell("The input has ended, so nobody is there to set the point up.")
        raise KeyboardInterrupt


def _show(result: "Campaign", everything: bool) -> None:
    """Print the answer, and the short table or every figure."""
    from testbed.report import campaign_text as text
    from testbed.report.answer import heed
    from testbed.results import tables
    from testbed.results.shortlist import shortlist

    say(text.answer(result), bold=True)
    say()
    keys = len(result.comparisons[0].settings)
    if everything:
        names, lines = result.names, [text.legend(result), text.rig(result)]
        lines += text.unused_snapshots(result)
        print_wide_table(text.rows(result, names), keys)
    else:
        names = [name for one in shortlist(result) for name in one.names]
        lines = [f"{text.legend(result)} {tables.short_legend(result)}"]
        print_wide_table(text.short_rows(result), keys)
    for line in [
        *heed(text.warnings(result), "in report.html"),
        *lines,
        *text.caveats(result),
        *text.leads(result),
    ]:
        say(line)
    if decoded := text.decoded_rows(result, list(dict.fromkeys(names))):
        say()
        print_table(decoded)
    if not everything:
        say("--all prints every estimator at every point.")


@takes(AnalysisOptions, as_flag)
def campaign(
    out: Annotated[Path, typer.Option(help="A folder. The same command resumes it.")],
    captures: Annotated[
        list[Path] | None, typer.Argument(help="Stored captures, to draw instead of measuring.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A key and its values. Two keys make a grid."),
    ] = None,
    points: Annotated[
        str | None, typer.Option(metavar="A,B", help="Labels. It waits for Enter at each one.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for Enter at every point.")] = False,
    config: ConfigFile = None,
    uri: Uri = None,
    settings: Settings = None,
    beamformer: Beamformer = None,
    calibration: CalibrationFile = None,
    against: Against = None,
    frames: Annotated[int | None, typer.Option(help="At each point.")] = None,
    seed: Annotated[int | None, typer.Option(help="For the emulator's scenes and noise.")] = None,
    figure_size: FigureSize = "page",
    workers: Workers = None,
    everything: Everything = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Calibrate, capture and analyze at each point, and draw the throughput."""
    from testbed.config.typed_values import assignments, split, varied_values

    given = (vary, points, wait or None, config, uri, settings, beamformer, frames, seed)
    if captures and any(value not in (None, []) for value in given):
        raise testbed.InputError(
            "Stored captures take only --out, --calibration and the estimators' options. To "
            "measure new points, leave the captures out."
        )
    with progress_display() as progress:
        options |= {"workers": worker_count(workers), "progress": progress, "against": against}
        options["figure_size"] = figure_size
        if captures:
            result = testbed.campaign_from(captures, out, calibration=calibration, **options)
        else:
            texts = assignments(vary or (), "--vary", "radio.gain_db=10,20,30")
            rig = find_config(config, uri, settings)
            expect_driver(beamformer, rig)
            result = testbed.campaign(
                rig,
                out,
                vary={key: varied_values(key, text) for key, text in texts.items()},
                points=split(points or ""),
                wait=_wait_for_enter if wait or points else None,
                calibration=calibration,
                frames=frames,
                seed=seed,
                beamformer=beamformer,
                **options,
            )
    if result.resumed:
        tell(f"{result.resumed} of {len(result.points)} points were in {out} already.")
    if as_json:
        print_json(result.to_json())
    else:
        _show(result, everything)
        say(f"Wrote report.html, campaign.json, campaign.csv, table.tex and figures/ in {out}")
    if result.failures:
        failed = f"{len(result.failures)} of {len(result.points)} points failed."
        tell(f"{failed} The same command tries them again.", "red")
        raise typer.Exit(1)
