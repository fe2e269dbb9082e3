"""This module has the commands that get a bench ready: init, doctor, emulate, docs and waveform."""

import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import testbed
from analysis.units import FREQUENCY
from testbed.cli.foreign_code import expect_driver
from testbed.cli.options import (
    Beamformer,
    ConfigFile,
    Everything,
    Json,
    Out,
    Settings,
    Uri,
    find_config,
    with_settings,
)
from testbed.cli.terminal import print_json, print_table, progress_display, say, tell
from testbed.wording import format_hz

if TYPE_CHECKING:
    from testbed.acquisition.checkup import Diagnosis

STATUSES = ("problem", "warning", "ok")
#: The levels of up to so many channels fit a screen with the findings. More are summed up.
MOST_LEVELS = 8


def init(
    preset: Annotated[
        str,
        typer.Argument(
            help="emulator, cell, nr, hybrid and analog (emulated too), phaser, ad9361, fmcomms5, "
            "quadmxfe, adrv9009-zu11eg, adrv9009-fmcomms8, b200, b200mini, b210, "
            "x310-ubx, x310-twinrx, x310-array, n310, n320, n321, x410, nr-ad9361 or nr-b210."
        ),
    ] = "emulator",
    out: Out = Path("testbed.toml"),
    as_json: Json = False,
) -> None:
    """Write a short, commented configuration file."""
    testbed.write_preset(out, preset)
    if as_json:
        print_json({"path": out, "preset": preset})
    else:
        say(f"Wrote {out}. Edit it, then run `testbed doctor`.")


def _range_hz(text: str) -> tuple[float, float]:
    """Return the two frequencies of --find-tone."""
    try:
        low, high = map(FREQUENCY.parse, text.replace(":", ",").split(","))
    except ValueError:
        raise testbed.InputError(
            '--find-tone takes two frequencies with their units, as in "10.1 GHz,10.5 GHz".'
        ) from None
    return low, high


def _show_diagnosis(diagnosis: "Diagnosis", everything: bool) -> None:
    """Print the answer, the findings with the worst first, and the channels' levels."""
    from testbed.report.doctor_report import answer

    say(answer(asdict(diagnosis)), bold=True)
    say()
    for one in sorted(diagnosis.findings, key=lambda one: STATUSES.index(one.status)):
        say(f"{one.status:8}{one.subject}: {one.text}", bold=one.status != "ok")
    levels = [one.level_dbfs for one in diagnosis.channels]
    is_whole = everything or len(levels) <= MOST_LEVELS
    rows = [
        (str(index), f"{one.level_dbfs:.1f}", f"{one.clipped_share:.2%}", one.status)
        for index, one in enumerate(diagnosis.channels)
        if is_whole or one.status != "ok"
    ]
    if rows:
        say()
        shown = rows if is_whole else rows[:MOST_LEVELS]
        print_table([("channel", "level dBFS", "clipped", "status"), *shown])
    if not is_whole:
        say()
        say(
            f"{len(levels) - len(rows)} of {len(levels)} channels are ok. The levels are "
            f"{min(levels):.1f} to {max(levels):.1f} dBFS; --all prints each."
        )


def doctor(
    config: ConfigFile = None,
    uri: Uri = None,
    settings: Settings = None,
    beamformer: Beamformer = None,
    find_tone: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help='Search for a tone, as in "10.1 GHz,10.5 GHz".'),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write all that was found, as JSON. It is sent nowhere.")
    ] = None,
    everything: Everything = False,
    as_json: Json = False,
) -> None:
    """Say what is missing or wrong, and how to fix it.

    It transmits only to test the beams of an array that has one chain, a codebook or a
    --beamformer, and then only the reference, if one of our radios is its source.
    """
    rig = find_config(config, uri, settings)
    expect_driver(beamformer, rig)
    range_hz = None if find_tone is None else _range_hz(find_tone)
    with progress_display() as progress:
        diagnosis = testbed.doctor(
            rig, report=report, find_tone_hz=range_hz, beamformer=beamformer, progress=progress
        )
    if as_json:
        print_json({"ok": diagnosis.ok, **asdict(diagnosis)})
    else:
        _show_diagnosis(diagnosis, everything)
        if report is not None:
            say(f"Wrote {report}. It holds no samples, but does name your radio and its address.")
    raise typer.Exit(0 if diagnosis.ok else 1)


def emulate(
    preset: Annotated[
        str | None, typer.Argument(help="phaser, ad9361, fmcomms5, quadmxfe, adrv9009-zu11eg...")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 30431,
    config: Annotated[
        Path | None, typer.Option(help="Your own scene, instead of a preset's.")
    ] = None,
    settings: Settings = None,
    seed: Annotated[int, typer.Option(min=0, help="For the scenes and the noise.")] = 0,
) -> None:
    """Serve an emulated board on 127.0.0.1, for pyadi-iio, libiio and this tool."""
    from testbed.config.presets import load_preset

    if config is None and preset is None:
        raise testbed.InputError("Name the board, as in `testbed emulate ad9361 --port 30431`.")
    rig = load_preset(preset or "") if config is None else testbed.load_config(config)
    rig = with_settings(rig, settings)
    if preset is not None and load_preset(preset).radio.model != rig.radio.model:
        raise testbed.InputError(f"{config} is not for a {preset}. Give one or the other.")
    with suppress(KeyboardInterrupt), testbed.emulate(rig, port, seed=seed) as server:
        say(f"Serving an emulated {rig.radio.model} at {server.uri} until Ctrl-C.")
        while True:
            time.sleep(3600)


def docs(
    context: typer.Context,
    page: Annotated[str | None, typer.Argument(help="Default: list them.")] = None,
) -> None:
    """Print a page of the manual."""
    from testbed import manual

    if page is None:
        lines = []
        for heading, names in manual.groups().items():
            lines += [heading, *(f"  {name:18}{manual.title(name)}" for name in names), ""]
        lines += ["Start with `testbed docs tutorial`.", f"The files are in {manual.FOLDER}"]
    else:
        lines = manual.page(page, context.find_root().command).splitlines()
    for line in lines:
        say(line, wrap=False)


def waveform(
    config: ConfigFile = None,
    settings: Settings = None,
    signal: Annotated[str, typer.Option(help="user, reference or interferer.")] = "user",
    out: Out = Path("frame.cf32"),
    as_json: Json = False,
) -> None:
    """Write a signal that we send, for any other transmitter to loop."""
    rig = find_config(config, None, settings)
    samples, rate = testbed.write_waveform(rig, out, signal=signal), rig.radio.sample_rate_hz
    if out.suffix.lower() in (".wav", ".csv", ".npy", ".mat", ".sigmf", ".sc16"):
        tell(f"Warning: despite its name, {out} is raw cf32: 32-bit floats, I then Q.", "yellow")
    if as_json:
        print_json({"path": out, "samples": samples, "sample_rate_hz": rate, "format": "cf32"})
    else:
        say(
            f"Wrote {samples} samples (cf32) to {out}. Loop them with no gap, at {format_hz(rate)}."
        )
