"""The commands that move samples between files."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import testbed
from testbed.cli.options import CalibrationFile, Json, Out, quantity
from testbed.cli.terminal import print_json, progress_display, say
from testbed.config import units


def _sample_span(text: str) -> tuple[int | None, int | None]:
    match = re.fullmatch(r"\s*([0-9]{0,18})\s*:\s*([0-9]{0,18})\s*", text)
    if match is None:
        raise testbed.InputError(f"--samples is {text!r}. Give first:stop, as in 100:900.")
    first, stop = (int(number) if number else None for number in match.groups())
    return first, stop


def import_files(
    files: Annotated[list[Path], typer.Argument(help="One raw file an element, in their order.")],
    out: Out,
    sample_format: Annotated[
        str, typer.Option("--format", help="cf32, sc16, sc8 or cu8.")
    ] = "cf32",
    sample_rate: Annotated[
        float | None, quantity("--sample-rate", units.FREQUENCY, "HZ", "Samples a second.")
    ] = None,
    carrier: Annotated[
        float | None, quantity("--carrier", units.FREQUENCY, "HZ", "The RF carrier.")
    ] = None,
    spacing: Annotated[
        float | None, quantity("--spacing", units.LENGTH, "M", "Between the elements.")
    ] = None,
    samples: Annotated[str, typer.Option(metavar="A:B", help="Keep samples A to B - 1.")] = ":",
    calibration: CalibrationFile = None,
    note: Annotated[str, typer.Option(help="Stored with the capture.")] = "",
    as_json: Json = False,
) -> None:
    """Turn another tool's recording into a capture."""
    with progress_display() as progress:
        summary = testbed.import_recording(
            files,
            out,
            sample_format=sample_format,
            sample_rate_hz=sample_rate,
            carrier_hz=carrier,
            spacing_m=spacing,
            samples=_sample_span(samples),
            calibration=calibration,
            note=note,
            progress=progress,
        )
    if as_json:
        print_json(asdict(summary))
    else:
        say(f"Wrote {summary.samples} samples of {summary.elements} elements to {out}.")
