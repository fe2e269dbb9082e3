"""This module measures a live rig against its calibration reference."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray
from calibration import Calibration, CalibrationError, measure
from calibration.errors import NoReferenceError
from calibration.hybrid.elements import measure_hybrid
from testbed.acquisition.lost_samples import (
    ADVICE,
    arrived_broken,
    follows,
    repeats,
    strongest_signal,
)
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


class _HybridListener:
    """A _HybridListener takes the readings of a hybrid array.

    loudest: the samples of the strongest reading so far.
    """

    def __init__(self, stream: Stream, notes: list[str]) -> None:
        self._stream, self._notes, self._is_tested = stream, notes, False
        self.loudest: ComplexArray | None = None
        self._most_power = -1.0

    def _receive(self, weights: ComplexArray) -> Heard:
        heard = self._stream.insist_at(weights, self._stream.rig.config.reference.samples)
        if self._stream.connections > 1:
            raise RunError(
                "The connection to the radio dropped, which may have changed the phases. "
                "Calibrate again."
            )
        return heard

    def listen(self, weights: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the weights as they were set, and the samples of the reference."""
        receive = partial(self._receive, weights)
        # One test is enough to tell a radio that loses samples, and a lone loss does no harm.
        if weights.any() and not self._is_tested:
            self._is_tested, (as_set, burst) = True, _whole(self._stream, receive, self._notes)
        else:
            as_set, burst = receive()
        if (level := float(burst.samples.var(axis=1).sum())) > self._most_power:
            self.loudest, self._most_power = burst.samples, level
        return as_set, burst.samples

    def terminated(self, weights: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return what `listen` does, with loads on the inputs."""
        try:
            self._stream.rig.terminate(True)
            as_set, burst = self._receive(weights)
        finally:
            self._stream.rig.terminate(False)
        return as_set, burst.samples


def _check_is_ours(config: Config, loudest: ComplexArray) -> None:
    """Refuse a signal that is not the sequence that we send. Powers fit any single source."""
    signal, loop = strongest_signal(loudest), reference_sequence()
    if any(follows(row[None], loop) is not None for row in loudest):
        is_long = signal.shape[1] >= 2 * len(loop)
        if not is_long or repeats(signal, len(loop)):
            return
    elif follows(signal.conj(), loop) is not None:
        raise RunError("The reference arrives with its spectrum mirrored. Check radio.inverted.")
    raise RunError(
        "The strongest signal is not the reference that we send. Switch any interferer off, and "
        f"check that the reference is on. {not_heard(config, loudest)}"
    )


def _measure_hybrid(stream: Stream, notes: list[str]) -> tuple[Calibration, ComplexArray | None]:
    """Return a hybrid array's calibration, and None since no one burst lies behind it."""
    rig, settings = stream.rig, stream.rig.config.reference
    layout, is_ours = cast(Layout, rig.layout), rig.controls(settings)
    listener = _HybridListener(stream, notes)
    quiet = listener.terminated if rig.terminate(True) else None
    rig.terminate(False)
    stream.send(settings)
    try:
        made = measure_hybrid(
            listener.listen, layout, rig.setup, settings.placement, circular=is_ours, quiet=quiet
        )
    except NoReferenceError as error:
        raise RunError(f"{error} {not_heard(rig.config, listener.loudest)}") from error
    if is_ours and rig.setup.is_analog and listener.loudest is not None:
        _check_is_ours(rig.config, listener.loudest)
        made = replace(made, reference_kind="sequence")  # A weak one looks like noise.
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
