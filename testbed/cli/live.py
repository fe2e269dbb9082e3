"""This module has the live view, and the command that replays into it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import testbed
from analysis.options import takes
from testbed.cli.options import (
    Against,
    CalibrationFile,
    Everything,
    Force,
    Json,
    PerBlock,
    Workers,
    as_flag,
    worker_count,
)
from testbed.cli.terminal import as_table, print_json, print_table, say, tell
from testbed.config.options import AnalysisOptions

if TYPE_CHECKING:
    from rich.console import Console, Group

    from testbed.results.live import LiveResult

PLAIN_INTERVAL_S = 1.0


def screen_of(result: "LiveResult", console: "Console") -> "Group":
    """Return the live view of the figures so far, fitted to that console."""
    from rich.console import Group
    from rich.text import Text

    from testbed.report import live_view as view
    from testbed.results.tables import decoded

    notice = view.heading(result)[:1] if result.emulated else []
    state = Text("\n".join([*notice, *view.state(result)]))

    def screen(names: list[str]) -> tuple[Group, int]:
        """Return the screen that lists those estimators, and how many tables it has."""
        tables = list(filter(None, (view.rows(result, names), decoded(result, names))))
        more = len(result.names) - len(names)
        gap = f"{more} more will be listed at the end." if more else ""
        above = Group(state, "", *map(as_table, tables), gap)
        free = console.height - len(console.render_lines(above))
        plain = console.options.ascii_only
        bars = [] if plain else view.spectrum(result, console.width, free)
        return Group(above, Text("\n".join(bars), "cyan")), len(tables)

    whole, tables_shown = screen(result.names)
    excess = len(console.render_lines(whole)) - console.height
    names = view.names_to_fit(result, excess, tables_shown)
    return whole if names == result.names else screen(names)[0]


@contextmanager
def live_view() -> Iterator[Callable[["LiveResult"], None]]:
    """Give a function that shows live figures: redrawn on a terminal, else a line a second."""
    from testbed.report import live_view as view

    if not sys.stderr.isatty():
        told_at = time.monotonic()

        def plain(result: "LiveResult") -> None:
            nonlocal told_at
            if result.estimators and time.monotonic() - told_at >= PLAIN_INTERVAL_S:
                told_at = time.monotonic()
                tell(view.plain_line(result))

        yield plain
        return

    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True)
    with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:
        yield lambda result: live.update(screen_of(result, console), refresh=True)


def show(result: "LiveResult", as_json: bool, everything: bool) -> None:
    """Print the final figures of a live run, as JSON or as text."""
    from testbed.report import live_view as view
    from testbed.report.answer import heed
    from testbed.results import tables

    if as_json:
        print_json(result.to_json())
        return
    say(view.answer(result), bold=True)
    say()
    for line in [*view.heading(result), ""] if everything else []:
        say(line)
    decoded = tables.decoded(result, result.names)
    for rows, legend in (
        (view.rows(result), view.legend(result)),
        (decoded, tables.DECODED_LEGEND),
    ):
        if rows:
            print_table(rows)
            say()
        if rows and everything:
            say(legend)
            say()
    for line in [*heed(result.warnings), *view.state(result), *view.conclusions(result)]:
        say(line)
    if not everything:
        say("--all explains the columns. `testbed analyze` scores every baseline.")


@takes(AnalysisOptions, as_flag)
def replay(
    capture: Path,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="1 is real time, and 2 twice as fast. Default: no pauses."),
    ] = None,
    calibration: CalibrationFile = None,
    against: Against = None,
    force: Force = False,
    per_block: PerBlock = None,
    workers: Workers = None,
    everything: Everything = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Play a capture back through the live path, with no hardware."""
    with live_view() as watch:
        result = testbed.replay(
            capture,
            speed=speed,
            calibration=calibration,
            force=force,
            against=against,
            per_block=per_block,
            watch=watch,
            workers=worker_count(workers),
            **options,
        )
    show(result, as_json, everything)
