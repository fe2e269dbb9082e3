"""This module declares the options that several commands share, and finds their configuration."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from analysis import units
from analysis.options import Option
from testbed.cli.terminal import tell
from testbed.config.options import flag
from testbed.errors import InputError

if TYPE_CHECKING:
    from testbed.config.schema import Config


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[Path, typer.Option(help="The file to make. An existing one is never replaced.")]
ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", help="Default: testbed.toml here, else the emulated 32-element rig."),
]
CalibrationFile = Annotated[
    Path | None, typer.Option("--calibration", help="A file from `testbed calibrate`.")
]
Uri = Annotated[
    str | None, typer.Option(help="The radio's address, instead of the configured one.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as radio.gain_db=20."),
]
Beamformer = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:FUNCTION", help="Your own driver, which sets the analog beams."),
]
Force = Annotated[
    bool, typer.Option("--force", help="Accept a calibration from other settings or another radio.")
]
Against = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Give each estimator's paired lead over this one."),
]
Report = Annotated[Path | None, typer.Option(help="Write an HTML page.")]
FigureSize = Annotated[
    str,
    typer.Option(metavar="SIZE", help="one-column or two-column of an IEEE paper, or page."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler, instead of local processes."),
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes to use, up to two a core. Default: one a core.")
]
PerBlock = Annotated[Path | None, typer.Option(help="Write each block's results as CSV.")]


def quantity(name: str, unit: units.Unit, metavar: str, text: str) -> Any:
    """Return an option that takes a number with or without its unit."""

    def parse(value: str) -> float:
        try:
            return unit.parse(value)
        except ValueError as error:
            raise typer.BadParameter(f"{error}.") from error

    return typer.Option(name, parser=parse, metavar=metavar, help=text)


def as_flag(name: str, option: Option, default: Any) -> Any:
    """Return the annotation that makes a flag of a declared option. Its value is checked later."""
    shown = ",".join(f"{n:g}" for n in default) if isinstance(default, tuple) else default
    text = option.help + ("" if isinstance(default, bool | None) else f" Default: {shown}.")
    if isinstance(default, bool):
        return Annotated[bool | None, typer.Option(f"{flag(name)}/{flag('no_' + name)}", help=text)]
    return Annotated[str | None, typer.Option(flag(name), metavar=option.metavar, help=text)]


class WithEstimators(TyperCommand):
    """This command's help ends with the estimators, which are imported only when it is shown."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from analysis.estimators import BUILT_IN

        with formatter.section("Estimators"):
            formatter.write_dl([(one.name, one.description) for one in BUILT_IN.values()])


def worker_count(workers: int | None) -> int:
    """Return the workers asked for, or else the number of cores that this process may use."""
    from testbed.runners.batches import core_count

    return workers or core_count()


def with_settings(config: "Config", settings: list[str] | None) -> "Config":
    """Return the configuration with each KEY=VALUE of --set applied."""
    from testbed.config.overrides import with_keys
    from testbed.config.typed_values import as_typed, assignments

    texts = assignments(settings or (), "--set", "radio.gain_db=20")
    return with_keys(config, {key: as_typed(key, text) for key, text in texts.items()}, "--set")


def find_config(
    path: Path | None, uri: str | None = None, settings: list[str] | None = None
) -> "Config":
    """Return the rig's configuration, with --set and --uri applied.

    It comes from `path`, or else from testbed.toml here, or else it is the emulated rig.
    """
    from testbed.config.reading import DEFAULT_PATH, load_config
    from testbed.config.schema import Config

    if path is None and not os.path.lexists(DEFAULT_PATH):
        tell(f"There is no {DEFAULT_PATH} here, so the emulated 32-element rig is used.")
        config = Config()
    else:
        if path is None:
            tell(f"Using {DEFAULT_PATH} from this folder.")
        config = load_config(path or DEFAULT_PATH)
    config = with_settings(config, settings)
    if uri is not None and config.radio.backend == "emulator":
        raise InputError(
            "The emulated rig has no address. For --uri, start from `testbed init PRESET`."
        )
    return config if uri is None else config.changed({"radio.uri": uri})
