"""This module has the commands that work with a rig: calibrate and capture."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import testbed
from analysis import units
from analysis.options import takes
from testbed.cli import live
from testbed.cli.foreign_code import expect_driver
from testbed.cli.options import (
    Beamformer,
    CalibrationFile,
    ConfigFile,
    Everything,
    Force,
    Json,
    Out,
    Report,
    Settings,
    Uri,
    as_flag,
    find_config,
    quantity,
)
from testbed.cli.terminal import print_json, print_table, progress_display, say
from testbed.config.options import AnalysisOptions
from testbed.wording import counted

if TYPE_CHECKING:
    from testbed.acquisition.capturing import CaptureSummary


def _numbers(given: list[str] | None, unit: units.Unit, flag: str) -> list[float] | None:
    """Return the values of a flag that may be repeated or hold commas; None if it has none."""
    try:
        return [unit.parse(word) for text in given or () for word in text.split(",")] or None
    except ValueError as error:
        raise testbed.InputError(f"{flag}: {error}.") from error


def calibrate(
    config: ConfigFile = None,
    uri: Uri = None,
    settings: Settings = None,
    beamformer: Beamformer = None,
    sources: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            help="A capture of the reference, or a calibration. Repeat it for several angles.",
        ),
    ] = None,
    reference_angle: Annotated[
        list[str] | None,
        typer.Option(metavar="DEG", help="Azimuth from broadside; one for each capture."),
    ] = None,
    reference_elevation: Annotated[
        list[str] | None, typer.Option(metavar="DEG", help="Above the horizontal. Default: 0.")
    ] = None,
    reference_range: Annotated[
        list[str] | None, typer.Option(metavar="M", help="From the array's centre, if it is near.")
    ] = None,
    splitter: Annotated[
        bool, typer.Option("--splitter", help="It is wired to every input.")
    ] = False,
    table: Annotated[
        Path | None,
        typer.Option(help="Write the responses to the --from references as a table, in this file."),
    ] = None,
    responses: Annotated[
        Path | None, typer.Option(help="With --from: a measured table for the calibration to hold.")
    ] = None,
    gains: Annotated[
        Path | None,
        typer.Option(
            help="Take the gains and phases from this table, and the rig from --config or --from."
        ),
    ] = None,
    gains_are: Annotated[
        str,
        typer.Option(
            metavar="errors|corrections",
            help="What the table of --gains holds.",
            show_default=False,
        ),
    ] = "",
    force: Force = False,
    out: Out = Path("cal.h5"),
    report: Report = None,
    everything: Everything = False,
    as_json: Json = False,
) -> None:
    """Measure each channel's gain, phase, delay and noise."""
    from calibration.storage import is_calibration
    from testbed.config.overrides import with_keys
    from testbed.report import channels

    angles = _numbers(reference_angle, units.DEGREES, "--reference-angle")
    elevations = _numbers(reference_elevation, units.DEGREES, "--reference-elevation")
    ranges = _numbers(reference_range, units.LENGTH, "--reference-range")
    if gains is not None:
        has_two_rigs = len(sources or ()) + bool(config or settings) > 1
        if has_two_rigs or any((angles, elevations, ranges, splitter, table, uri, beamformer)):
            raise testbed.InputError(
                "--gains measures nothing, and needs only the rig: --config, or one capture in "
                "--from. Leave out any second rig, and the options for a reference or a radio."
            )
        array = sources[0] if sources else find_config(config, None, settings)
        result = testbed.calibrate_from_gains(
            gains, array, out, gains_are=gains_are, report=report, responses=responses
        )
    elif gains_are:
        raise testbed.InputError("--gains-are describes a table. Give its file to --gains.")
    elif not sources:
        if table or responses:
            raise testbed.InputError(
                "--table and --responses need --from. Calibrate at each angle first, then give "
                "those files to --from."
            )
        given = {"angle_deg": angles, "elevation_deg": elevations, "range_m": ranges}
        if any(len(values or ()) > 1 for values in given.values()):
            raise testbed.InputError(
                "Calibrate at each angle in turn, then join the files with --from."
            )
        place: dict[str, object] = {f"reference.{k}": v[0] for k, v in given.items() if v}
        place |= {"reference.splitter": True} if splitter else {}
        rig = with_keys(find_config(config, uri, settings), place, "the options")
        expect_driver(beamformer, rig)
        result = testbed.calibrate(rig, out, report=report, beamformer=beamformer)
    else:
        if beamformer is not None:
            raise testbed.InputError(
                "--from reads files, and sets no beam. Leave --beamformer out."
            )
        needs_place = not (angles or splitter or all(map(is_calibration, sources)))
        if (config is not None or settings) and needs_place:
            stated = find_config(config, None, settings).reference
            angles, splitter = [stated.angle_deg], stated.splitter
            elevations = elevations or [stated.elevation_deg]
            ranges = ranges or (None if stated.range_m is None else [stated.range_m])
        result = testbed.calibrate_from(
            sources,
            out,
            reference_angle_deg=angles,
            reference_elevation_deg=elevations,
            reference_range_m=ranges,
            splitter=splitter,
            force=force,
            report=report,
            table=table,
            responses=responses,
        )
    if as_json:
        print_json({"path": out, **channels.to_json(result)})
    else:
        rows = channels.rows(result)
        shown = rows if everything else channels.short_rows(result)
        say(channels.answer(result), bold=True)
        say()
        print_table(shown)
        say()
        say(channels.legend(result))
        if shown != rows:
            say("--all prints every row.")
        say("Wrote " + " and ".join(str(path) for path in (out, table, report) if path))


@takes(AnalysisOptions, as_flag)
def capture(
    config: ConfigFile = None,
    uri: Uri = None,
    settings: Settings = None,
    beamformer: Beamformer = None,
    calibration: CalibrationFile = None,
    force: Force = False,
    frames: Annotated[int | None, typer.Option(help="Default: as configured.")] = None,
    duration: Annotated[
        float | None, quantity("--duration", units.TIME, "TIME", "Wall-clock seconds instead.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="For the emulator's scenes and noise.")] = None,
    online: Annotated[
        bool,
        typer.Option(
            "--online",
            help="Estimate as frames arrive. A hybrid array then loads each estimator's weights.",
        ),
    ] = False,
    repeat: Annotated[
        Path | None,
        typer.Option(
            metavar="CAPTURE", help="Make an emulated capture again, from what it stores."
        ),
    ] = None,
    out: Out = Path("run.h5"),
    everything: Everything = False,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Find the user's frames, and store them. The estimators' options need --online."""
    order: dict[str, Any] = {
        "calibration": calibration,
        "force": force,
        "frames": frames,
        "duration_s": duration,
        "seed": seed,
        "beamformer": beamformer,
    }
    given = config, uri, settings, calibration, frames, duration, seed, beamformer, online or None
    if repeat is not None and any(value not in (None, []) for value in given):
        raise testbed.InputError("--repeat takes its settings from that capture. Give only --out.")
    if online:
        rig = find_config(config, uri, settings)
        expect_driver(beamformer, rig)
        session = testbed.online(rig, out, **order, **options)
        with live.live_view() as watch:
            result = session.run(watch)
        live.show(result, as_json, everything)
        if result.capture is not None and not as_json:
            _tell_of(result.capture)
        return
    if any(value is not None for value in options.values()):
        raise testbed.InputError(
            "Estimator options need --online. Or give them to `testbed analyze`."
        )
    with progress_display() as progress:
        if repeat is None:
            rig = find_config(config, uri, settings)
            expect_driver(beamformer, rig)
            summary = testbed.capture(rig, out, progress=progress, **order)
        else:
            from testbed.procedures.repeat import repeat as repeated

            summary = repeated(repeat, out, progress)
    if as_json:
        print_json(asdict(summary))
    else:
        from captures import Capture

        with Capture(summary.path) as stored:
            _tell_if_emulated(stored.header.radio)
        _tell_of(summary)


def _tell_if_emulated(radio: Mapping[str, Any]) -> None:
    from testbed.headers import emulation_notice

    if notice := emulation_notice(radio):
        say(notice, bold=True)


def _tell_of(summary: "CaptureSummary") -> None:
    """Print what a capture wrote, its faults and its checks."""
    early = "Stopped early. " if summary.interrupted else ""
    say(
        f"{early}Wrote {counted(summary.frames, 'frame')} of "
        f"{summary.elements} elements to {summary.path} in {summary.seconds:.1f} s."
    )
    if summary.events:
        say(f"Faults: {', '.join(f'{n} {kind}' for kind, n in summary.events.items())}.")
    if summary.checks:
        say(f"The calibration reference was checked {counted(summary.checks, 'time')}.")
