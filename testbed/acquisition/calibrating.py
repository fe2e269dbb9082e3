"""This module measures a live rig against its calibration reference."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray
from calibration import Calibration, CalibrationError, measure
from calibration.errors import NoReferenceError
from calibration.hybrid.elements import measure_hybrid
from testbed.acquisition.lost_samples import ADVICE, arrived_broken
from testbed.acquisition.reference_level import not_heard, too_weak
from testbed.acquisition.stream import Stream
from testbed.config.schema import Config
from testbed.errors import InputError, RunError
from testbed.feedback import Warnings
from testbed.radios.base import Burst
from testbed.radios.driver import Driver
from testbed.radios.rig import Rig
from testbed.waveforms.reference import reference_sequence

#: No capture is likely to get this seed, so an emulator's connections differ as real ones do.
CONNECTION_SEED = 2**40
MOST_TRIES = 3
#: The weights of a hybrid array as they were set, and the burst.
Heard = tuple[Any, Burst]


def _quiet_samples(stream: Stream, count: int) -> ComplexArray | None:
    """Receive noise alone, with the inputs on loads or the reference off, or else return None."""
    rig = stream.rig
    try:
        possible = rig.terminate(True) or rig.controls(rig.config.reference)
        return stream.insist(count).samples if possible else None
    finally:
        rig.terminate(False)


def _whole(stream: Stream, receive: Callable[[], Heard], notes: list[str]) -> Heard:
    """Return a burst of the reference from which no samples are missing, if the radio can."""
    for tries in range(MOST_TRIES):
        heard, settings = receive(), stream.rig.config.reference
        if not arrived_broken(stream, settings, heard[1].samples, reference_sequence()):
            if tries:
                notes.append(f"Samples were lost inside a burst, so it was taken again. {ADVICE}")
            return heard
    text = f"Samples were lost inside all {MOST_TRIES} bursts: the reference arrives in pieces."
    if stream.rig.controls(settings):
        raise RunError(f"{text} {ADVICE}")
    notes.append(f"{text} Unless its source is at fault, captures will fail too. {ADVICE}")
    return heard


def _measure(stream: Stream, notes: list[str]) -> tuple[Calibration, ComplexArray | None]:
    """Return a digital array's calibration, and the reference's samples that it was made from."""
    rig, settings = stream.rig, stream.rig.config.reference
    quiet, circular = _quiet_samples(stream, settings.samples), rig.controls(settings)
    stream.send(settings)
    reference = _whole(stream, lambda: (None, stream.insist(settings.samples)), notes)[1].samples
    stream.send(None)
    try:
        made = measure(reference, rig.setup, settings.placement, quiet, circular=circular)
    except NoReferenceError as error:
        raise RunError(f"{error} {not_heard(rig.config, reference)}") from error
    return made, reference


def _measure_hybrid(stream: Stream, notes: list[str]) -> tuple[Calibration, ComplexArray | None]:
    """Return a hybrid array's calibration, and None since no one burst lies behind it."""
    rig, settings, bursts = stream.rig, stream.rig.config.reference, itertools.count()

    def listen(weights: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        receive = partial(stream.insist_at, weights, settings.samples)
        # One test is enough to tell a radio that loses samples, and a lone loss does no harm.
        as_set, burst = (
            receive() if not weights.all() or next(bursts) else _whole(stream, receive, notes)
        )
        if stream.connections > 1:
            raise RunError(
                "The connection to the radio dropped, which may have changed the phases. "
                "Calibrate again."
            )
        return as_set, burst.samples

    stream.send(settings)
    layout, circular = cast(Layout, rig.layout), rig.controls(settings)
    try:
        made = measure_hybrid(listen, layout, rig.setup, settings.placement, circular=circular)
    except NoReferenceError as error:
        raise RunError(f"{error} {not_heard(rig.config, None)}") from error
    return made, None


def measure_rig(
    config: Config, shown: Warnings, driver: Driver | None = None
) -> tuple[Calibration, ComplexArray | None]:
    """Return the rig's calibration and, of a digital array, the reference's samples behind it.

    shown: gets the warnings about the radio's settings, before anything is sent.
    """
    settings = config.reference
    if config.source_of(settings) == "none":
        raise InputError(
            'reference.source is "none", so there is no signal to calibrate against. Name a source '
            "there, or give a capture of the reference with --from."
        )
    with Rig(config, (settings,), CONNECTION_SEED, driver=driver) as rig:
        stream, notes = Stream(rig), rig.coercions()
        shown.extend(notes)  # Before anything is sent.
        try:
            made, reference = (_measure_hybrid if config.hybrid else _measure)(stream, notes)
        except CalibrationError as error:
            raise RunError(str(error)) from error
        stream.watch()
    warnings = (*notes, *made.warnings, *too_weak(config, made))
    return replace(made, warnings=warnings), reference
