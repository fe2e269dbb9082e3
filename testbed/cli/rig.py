"""The commands that work with a rig: init, calibrate and capture."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import testbed
from testbed.cli.options import CalibrationFile, ConfigFile, Json, Out, find_config, quantity
from testbed.cli.terminal import print_json, print_table, progress_display, say
from testbed.config import units


def init(
    preset: Annotated[str, typer.Argument(help="The rig to start from.")] = "emulator",
    out: Out = Path("testbed.toml"),
    as_json: Json = False,
) -> None:
    """Write a short, commented configuration file."""
    testbed.write_preset(out, preset)
    if as_json:
        print_json({"path": out, "preset": preset})
    else:
        say(f"Wrote {out}. Edit it, then run `testbed calibrate`.")


def calibrate(
    config: ConfigFile = None,
    source: Annotated[
        Path | None, typer.Option("--from", help="A capture of the reference, instead of a radio.")
    ] = None,
    angle: Annotated[
        float | None,
        quantity("--reference-angle", units.DEGREES, "DEG", "The reference, from broadside."),
    ] = None,
    out: Out = Path("cal.h5"),
    as_json: Json = False,
) -> None:
    """Measure each channel's gain, phase, delay and noise."""
    from testbed.config.loading import changed
    from testbed.report import channels

    if source is None:
        rig = changed(find_config(config), "--reference-angle", "reference", angle_deg=angle)
        result = testbed.calibrate(rig, out)
    elif angle is None and config is None:
        raise testbed.InputError(
            "--from needs the direction of the reference. Give --reference-angle, in degrees from "
            "broadside; 0 also serves a splitter."
        )
    else:
        angle = find_config(config).reference.angle_deg if angle is None else angle
        result = testbed.calibrate_from(source, out, reference_angle_deg=angle)
    if as_json:
        print_json({"path": out, **channels.to_json(result)})
    else:
        print_table(channels.cells(result))
        say(f"{channels.legend(result)} Wrote {out}.")


def capture(
    config: ConfigFile = None,
    calibration: CalibrationFile = None,
    frames: Annotated[int | None, typer.Option(help="Default: as configured.")] = None,
    duration: Annotated[
        float | None, quantity("--duration", units.TIME, "S", "Wall-clock seconds instead.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="For the emulator's scenes and noise.")] = None,
    out: Out = Path("run.h5"),
    as_json: Json = False,
) -> None:
    """Find the user's frames, and store them."""
    rig = find_config(config)
    with progress_display() as progress:
        summary = testbed.capture(
            rig,
            out,
            calibration=calibration,
            frames=frames,
            duration_s=duration,
            seed=seed,
            progress=progress,
        )
    if as_json:
        print_json(asdict(summary))
        return
    say(
        f"{'Stopped early. ' * summary.interrupted}Wrote {summary.frames} frames of "
        f"{summary.elements} elements to {out} in {summary.seconds:.1f} s."
    )
    if summary.events:
        say(f"Lost on the way: {', '.join(f'{n} {kind}' for kind, n in summary.events.items())}.")
