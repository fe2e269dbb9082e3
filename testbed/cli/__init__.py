"""This package is the `testbed` command. Each function parses, calls one procedure and prints."""

import inspect
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from testbed.cli import analyze, bench, campaign, files, live, rig, sweep
from testbed.cli.foreign_code import make_sure_of_exit, shielded
from testbed.cli.options import WithEstimators
from testbed.cli.terminal import guarded, outlive_the_readers

app = typer.Typer(
    help="Try projection-based interference covariance estimation (PBCE) on an antenna array.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
COMMANDS: dict[str, Callable[..., None]] = {
    "demo": analyze.demo,
    "init": bench.init,
    "doctor": bench.doctor,
    "emulate": bench.emulate,
    "waveform": bench.waveform,
    "calibrate": rig.calibrate,
    "capture": rig.capture,
    "analyze": analyze.analyze,
    "replay": live.replay,
    "campaign": campaign.campaign,
    "sweep": sweep.sweep,
    "import": files.import_files,
    "export": files.export,
    "inspect": files.inspect,
    "recover": files.recover,
    "docs": bench.docs,
}
for _name, _command in COMMANDS.items():
    _estimates = "estimators" in inspect.signature(_command).parameters
    app.command(_name, cls=WithEstimators if _estimates else None)(guarded(shielded(_command)))


def _show_version(wanted: bool) -> None:
    if wanted:
        from testbed.version import software

        typer.echo(software())
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    pass


def _hang_up(number: int, frame: object) -> None:
    """Treat the first SIGHUP as Ctrl-C, and ignore any more.

    A closed terminal sends SIGHUP twice, and the second must not interrupt the shutdown.
    """
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _protect_the_bytecode() -> None:
    """Cache no bytecode under `ulimit -f`. Python would keep a cut file, and fail ever after."""
    if sys.platform != "win32":
        import resource

        if resource.getrlimit(resource.RLIMIT_FSIZE)[0] != resource.RLIM_INFINITY:
            sys.dont_write_bytecode = True


def main() -> None:
    """Run the command line, in a process that shuts down in order however it is told to end."""
    _protect_the_bytecode()
    # Our matrices are small. NumPy's and SciPy's threads would spin against each other for nothing.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A termination takes the same way out as Ctrl-C: transmitters off, and the file finished.
    ending = signal.default_int_handler
    for name, handler in (("SIGTERM", ending), ("SIGBREAK", ending), ("SIGHUP", _hang_up)):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, handler)
    outlive_the_readers()
    try:
        app(prog_name="testbed")
    except SystemExit as leaving:
        make_sure_of_exit(leaving.code)
        raise
