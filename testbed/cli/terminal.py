"""This module prints results to standard output, and progress and faults to standard error."""

import errno
import functools
import io
import json
import logging
import math
import os
import re
import shutil
import stat
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, ParamSpec

import typer

from testbed.errors import InputError, RunError
from testbed.feedback import LOGGER, Progress

Arguments = ParamSpec("Arguments")
PLAIN_PROGRESS_INTERVAL_S = 2.0
STDERR = 2
#: The packages that read our files warn through loggers of their own.
LOGGERS = (LOGGER, logging.getLogger("captures"), logging.getLogger("calibration"))


class _Outlet(io.FileIO):
    """An _Outlet drops what nobody is left to read. What a disk refuses is still an error."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            # A closed pipe gives EINVAL on Windows, and a closed terminal gives EIO.
            gone = isinstance(error, ConnectionError) or error.errno == errno.EINVAL
            hung_up = error.errno == errno.EIO and stat.S_ISCHR(os.fstat(self.fileno()).st_mode)
            if not (gone or hung_up or self.fileno() == STDERR):
                raise
            return len(data)


def outlive_the_readers() -> None:
    """Wrap the standard streams, so that a closed pipe or terminal cannot break off the work."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        buffer = getattr(stream, "buffer", None)
        if type(getattr(buffer, "raw", buffer)) is io.FileIO:  # A Windows console is not.
            stream.flush()
            outlet = io.BufferedWriter(_Outlet(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(outlet, stream.encoding, stream.errors, line_buffering=True)
            setattr(sys, name, text)


def _printable(text: str, stream: Any) -> str:
    """Replace control characters, so that a note or a name cannot steer the terminal."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, errors="replace").decode(encoding)


def wrapped(text: str, width: int) -> list[str]:
    """Return the lines of the text, broken between words."""
    import textwrap

    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


def say(text: str = "", *, bold: bool = False, wrap: bool = True) -> None:
    """Print a line of the result to standard output, wrapped if that is a terminal."""
    if wrap and sys.stdout.isatty():
        text = "\n".join(wrapped(text, shutil.get_terminal_size().columns or 80))
    typer.secho(_printable(text, sys.stdout), bold=bold or None)


def tell(text: str, colour: str | None = None) -> None:
    """Print a line to standard error, in colour if that is a terminal."""
    # Through sys.stderr as it is now, which a progress bar redirects to keep its line.
    text = _printable(text, sys.stderr)
    styled = typer.style(text, fg=colour) if colour and sys.stderr.isatty() else text
    print(styled, file=sys.stderr, flush=True)


def as_table(rows: Sequence[Sequence[str]], highlight: Collection[str] = ()) -> Any:
    """Return the rows as a rich table, with those whose first entry is in `highlight` green.

    The first row holds the headings. The first column is set left, and the rest right.
    """
    from rich.table import Table
    from rich.text import Text

    headings, *body = ([Text(_printable(entry, sys.stdout)) for entry in row] for row in rows)
    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index else "left", no_wrap=True)
    for entries in body:
        table.add_row(*entries, style="green" if entries[0].plain in highlight else None)
    return table


def print_table(rows: Sequence[Sequence[str]], highlight: Collection[str] = ()) -> None:
    """Print the rows to standard output, as `as_table` lays them out."""
    from rich.console import Console

    Console(width=10**4).print(as_table(rows, highlight))  # So wide that no entry is ever cut.


def print_wide_table(rows: Sequence[Sequence[str]], repeated: int) -> None:
    """Print the rows in as many tables as a terminal needs, each with the first few columns."""
    from testbed.results.tables import side_by_side

    for part in side_by_side(list(map(tuple, rows)), repeated):
        print_table(part)
        say()


def _valid_json(value: Any) -> Any:
    """Return the value with its paths as text, and None for any number that is not finite."""
    if isinstance(value, Mapping):
        return {key: _valid_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_valid_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def print_json(values: Mapping[str, Any]) -> None:
    """Print one object of strict JSON to standard output."""
    typer.echo(json.dumps(_valid_json(values), indent=2, allow_nan=False))


def conclude(result: Any, as_json: bool, *lines: str) -> None:
    """Print a dataclass as JSON, or else the lines."""
    if as_json:
        print_json(asdict(result))
        return
    for line in lines:
        say(line)


@contextmanager
def progress_display() -> Iterator[Progress]:
    """Show progress as a bar on a terminal, and elsewhere as a plain line every few seconds."""
    if not sys.stderr.isatty():
        told_at = time.monotonic()

        def plain(task: str, done: float, total: float) -> None:
            nonlocal told_at
            if time.monotonic() - told_at >= PLAIN_PROGRESS_INTERVAL_S:
                told_at = time.monotonic()
                tell(f"{task}: {done:.0f} of {total:.0f}")

        yield plain
        return

    from rich.console import Console
    from rich.progress import Progress as Bars

    with Bars(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        tasks: dict[str, Any] = {}

        def bar(task: str, done: float, total: float) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task)
            bars.update(tasks[task], completed=done, total=total, visible=done < total)

        yield bar


class _WarningLines(logging.Handler):
    """This handler says each warning once, however many steps of a command raise it."""

    def __init__(self) -> None:
        super().__init__()
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._told:
            self._told.add(record.getMessage())
            if record.levelno < logging.WARNING:
                tell(record.getMessage())
            else:
                tell(f"Warning: {record.getMessage()}", "yellow")


def _exit_status(error: Exception) -> int | None:
    """Return 1 for a run that failed, 2 for bad input, and None for an unexpected error."""
    from analysis import AnalysisError
    from calibration import CalibrationError
    from captures.errors import CaptureError, StorageError

    if isinstance(error, RunError | StorageError | OSError | MemoryError):
        return 1
    bad_input = InputError | AnalysisError | CalibrationError | CaptureError
    return 2 if isinstance(error, bad_input) else None


def guarded(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Turn each expected failure into one message and its exit status."""

    @functools.wraps(command)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        handler, level = _WarningLines(), LOGGER.level
        for logger in LOGGERS:
            logger.addHandler(handler)
        LOGGER.setLevel(logging.INFO)
        try:
            command(*args, **kwargs)
        except KeyboardInterrupt as interruption:
            tell(f"Interrupted. {interruption}".strip())
            raise typer.Exit(1) from None
        except Exception as error:
            status = _exit_status(error)
            if status is None:
                raise
            tell(f"Error: {str(error) or 'There is not enough memory.'}", "red")
            raise typer.Exit(status) from None
        finally:
            for logger in LOGGERS:
                logger.removeHandler(handler)
            LOGGER.setLevel(level)

    return run
