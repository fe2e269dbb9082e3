"""This module has the commands that work on files: import, export, inspect and recover."""

import re
from pathlib import Path
from typing import Annotated

import typer

import testbed
from analysis import units
from testbed.cli.options import CalibrationFile, Force, Json, Out, Settings, find_config, quantity
from testbed.cli.terminal import conclude, progress_display

Source = Annotated[Path, typer.Argument(metavar="CAPTURE")]


def _sample_span(text: str) -> tuple[int | None, int | None]:
    """Return the first sample of --samples and the one after its last; None for an open end."""
    match = re.fullmatch(r"\s*([0-9]{0,18})\s*:\s*([0-9]{0,18})\s*", text)
    if match is None:
        raise testbed.InputError(f"--samples is {text!r}. Give first:stop, as in 100:900.")
    first, stop = (int(number) if number else None for number in match.groups())
    return first, stop


def import_files(
    files: Annotated[
        list[Path], typer.Argument(help="One file, or one for each element in their order.")
    ],
    out: Out,
    sample_format: Annotated[
        str | None, typer.Option("--format", help="Of raw files: cf32, sc16, sc8, cu8, sc16_be...")
    ] = None,
    channels: Annotated[int | None, typer.Option(help="How many a raw file holds.")] = None,
    layout: Annotated[
        str | None, typer.Option(help="Of those channels: interleaved, or sequential (end to end).")
    ] = None,
    skip_bytes: Annotated[int, typer.Option(help="The length of a raw file's header.")] = 0,
    variable: Annotated[
        str | None, typer.Option(help="Which of a file's arrays or columns, such as rx0,rx1.")
    ] = None,
    element_axis: Annotated[int | None, typer.Option(help="Of that array, counted from 0.")] = None,
    pick: Annotated[
        str | None, typer.Option(help="The channels to keep, from 0 and in order, such as 3,4,0.")
    ] = None,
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
    config: Annotated[Path | None, typer.Option(help="The rig that made the recording.")] = None,
    settings: Settings = None,
    find_frames: Annotated[
        bool, typer.Option("--find-frames", help="It holds the frames of `testbed waveform`.")
    ] = False,
    calibration: CalibrationFile = None,
    force: Annotated[
        bool, typer.Option("--force", help="Skip the checks on the samples and the calibration.")
    ] = False,
    note: Annotated[str, typer.Option(help="Stored with the capture.")] = "",
    as_json: Json = False,
) -> None:
    """Turn raw, SigMF, WAV, CSV, NumPy, MATLAB and other recordings into a capture."""
    rig = find_config(config, None, settings) if config or settings or find_frames else None
    with progress_display() as progress:
        summary = testbed.import_recording(
            files,
            out,
            sample_format=sample_format,
            channels=channels,
            layout=layout,
            skip_bytes=skip_bytes,
            variable=variable,
            pick=pick,
            element_axis=element_axis,
            sample_rate_hz=sample_rate,
            carrier_hz=carrier,
            spacing_m=spacing,
            samples=_sample_span(samples),
            config=rig,
            find_frames=find_frames,
            calibration=calibration,
            force=force,
            note=note,
            progress=progress,
        )
    what = f"{summary.frames} frames" if find_frames else f"{summary.samples} samples"
    conclude(summary, as_json, f"Wrote {what} of {summary.elements} elements to {out}.")


def export(
    capture: Source,
    out: Annotated[Path, typer.Option(help="A new file, ending in .sigmf, .npy or .mat.")],
    calibrated: Annotated[
        bool, typer.Option("--calibrated", help="Interference-only snapshots, not raw samples.")
    ] = False,
    calibration: CalibrationFile = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a capture's samples for other tools."""
    with progress_display() as progress:
        summary = testbed.export(
            capture,
            out,
            calibrated=calibrated,
            calibration=calibration,
            force=force,
            progress=progress,
        )
    text = f"Wrote {summary.elements} channels by {summary.samples} samples to {out}."
    if summary.snapshots_per_block:
        text += f" Each {summary.snapshots_per_block} in a row are the snapshots of one block."
    conclude(summary, as_json, text)


def inspect(capture: Source, as_json: Json = False) -> None:
    """Show a capture at a glance, also while it grows."""
    from testbed.report.inspection import lines

    with progress_display() as progress:
        found = testbed.inspect(capture, progress=progress)
    conclude(found, as_json, *(f"{label:13}{text}" for label, text in lines(found)))


def recover(capture: Source, out: Out, as_json: Json = False) -> None:
    """Copy what is readable of a damaged capture to a clean file."""
    with progress_display() as progress:
        result = testbed.recover(capture, out, progress=progress)
    lost = ", ".join([f"{result.lost_frames} frames", *result.lost_parts])
    conclude(result, as_json, f"Wrote {result.frames} frames to {out}. Lost: {lost}.")
