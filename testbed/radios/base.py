"""This module defines what the testbed may ask of any radio, and what it gets back."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from analysis.numerics import ComplexArray
from testbed.config.tables import RadioConfig
from testbed.errors import InputError, RunError

#: An I or Q value of this share of full scale counts as clipped. It is under 1, since an ADC's
#: highest code is one step short of full scale.
CLIP_LEVEL = 0.995
#: Under this level a signal is near the ADC's smallest step.
LOWEST_DBFS = -66.0


@dataclass(frozen=True)
class RadioRequest:
    """A RadioRequest is what a back end is opened with.

    settings: the radio's TOML table. Tune to its `tuned_hz`, which is not `carrier_hz` behind a
        frequency converter. Its `options` are the back end's own.
    channels: those to receive on, counted from 0 and rising; none for a radio that only transmits.
    ports: those to transmit on, likewise; none means that the transmitters must stay off.
    """

    settings: RadioConfig
    channels: tuple[int, ...]
    ports: tuple[int, ...] = ()


@dataclass(frozen=True)
class RadioState:
    """A RadioState holds the settings that a radio reads back, which may not be those asked for.

    identity: tells this radio from others, such as by its model and serial number. It is stored
        with each calibration, so it must be the same at every connection.
    tuned_hz: the frequency at the radio's own connectors.
    sample_rate_hz: the rate at which it receives or, if it only transmits, at which it sends.
    gains_db: the receive gain of each of the request's channels, in their order.
    details: anything else to store with a capture. It must be fit for JSON, with no NaN.
    """

    identity: str
    tuned_hz: float
    sample_rate_hz: float
    gains_db: tuple[float, ...]
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Burst:
    """A Burst is one stretch of consecutive samples, taken at the same time on every channel.

    samples: complex64 (channels, count), in the order of the request's channels, with 1 as the full
        scale of I and of Q. They are raw: the testbed calibrates them, and undoes a converter's
        mirrored spectrum.
    start_sample: the radio's count of samples at the first one; None if it has no clock.
    overflow: the radio flagged samples lost in receiving or in sending, perhaps in this burst.
    events: other things worth counting since the last burst, such as "underflow".
    """

    samples: ComplexArray
    start_sample: int | None = None
    overflow: bool = False
    events: tuple[str, ...] = ()


@dataclass(frozen=True)
class Transmission:
    """A Transmission is what one port loops.

    waveform: one period, (samples,), at the radio's sample rate, with 1 as full scale.
    gain_db: the transmit gain on the radio's own scale. None means the lowest.
    """

    waveform: ComplexArray
    gain_db: float | None = None


class RadioFaultError(RunError):
    """A RadioFaultError says that one operation failed, and that the next may succeed.

    The testbed counts the fault and tries again, a limited number of times.

    kind: a short word under which it is counted, such as "timeout". After "link-lost", every radio
        is closed and opened anew.
    detail: a sentence for the user, with the likely cause and its fix.
    """

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


def count_clipped(samples: ComplexArray) -> int:
    """Return how many samples, over all channels, have their I or their Q at full scale."""
    parts = np.abs(np.ascontiguousarray(samples).view(samples.real.dtype))
    if parts.max() < CLIP_LEVEL:
        return 0
    return int(np.count_nonzero((parts.reshape(-1, 2) >= CLIP_LEVEL).any(axis=1)))


def next_on_grid(wanted: int | None, earliest: int, period: int) -> int:
    """Return the first sample `wanted + k * period`, with k >= 0, that is not before `earliest`.

    If no particular sample is wanted, that is `earliest` itself.
    """
    if wanted is None:
        return earliest
    return wanted + max(-((wanted - earliest) // period), 0) * period


class Beamformer(Protocol):
    """A Beamformer sets a hybrid array's analog weights. It is the radio, or a plug-in."""

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        """Set the weights, so that each element's signal is multiplied by its weight's conjugate.

        weights: complex (elements,), each of magnitude at most 1. Zero switches an element off.

        Return the weights as they were really set, after any rounding, in the same shape. Raise
        RadioFaultError if they were not set. There is no need to wait for them to settle: the
        testbed allows `hybrid.settle_s` for that.
        """

    def close(self) -> None:
        """Release the hardware. It is called before the radios are closed."""


class Radio(ABC):
    """A Radio is an open connection to one SDR, and the base class of every back end.

    A plug-in names a function in the entry-point group "sdr_testbed.radios". That takes a
    `RadioRequest`, and returns a Radio that is tuned, has fixed receive gains (no AGC), and has
    every transmitter off. It may be called again after `close`, after a lost link.

    A subclass must have `state`, `receive`, `transmit` and `silence`. The other methods have
    defaults for a radio that lacks the ability. `check_conformance` tests a subclass.

    Raise RadioFaultError for a failure that trying again may cure, `testbed.InputError` for a
    setting that the user must change, and `testbed.RunError` for any other failure.

    Use a Radio in a `with` block, which closes it and so turns the transmitters off.
    """

    @abstractmethod
    def state(self) -> RadioState:
        """Return the settings as the hardware reads them back, and not as they were asked for."""

    @abstractmethod
    def receive(self, count: int, start_sample: int | None = None, period: int = 1) -> Burst:
        """Wait for `count` consecutive samples of every requested channel, and return them.

        No sample may be from an earlier burst, or from before the last call of `transmit`,
        `transmit_together`, `silence`, `retune`, `flush` or `settle`. There may be a gap of any
        length between two bursts.

        start_sample: where to start, in the count of `Burst.start_sample`; None for as soon as
            possible. A radio with no clock ignores it, and starts now.
        period: if `start_sample` is past or too near, start a whole number of these periods later,
            in samples. That keeps the bursts in step with a looped waveform.

        Raise RadioFaultError if the burst is lost or incomplete. Never pad it.
        """

    @abstractmethod
    def transmit(self, waveform: ComplexArray, port: int, gain_db: float | None = None) -> None:
        """Loop a waveform on one port without gaps, and send nothing on the others.

        Return once it is on the air. It replaces whatever was being sent, and goes on until the
        next change of the transmitters.

        waveform: one period, (samples,), at the radio's sample rate, with 1 as full scale.
        port: one of the request's ports.
        gain_db: the transmit gain on the radio's own scale. None means the lowest.
        """

    def transmit_together(self, ports: Mapping[int, Transmission]) -> None:
        """Loop waveforms of one length on several ports at once, and send nothing on the others.

        It is otherwise as `transmit`. Only a radio that sends both the user's signal and the
        interferer needs it, and the default raises InputError.
        """
        raise InputError(
            "This radio's back end sends on one port at a time, so it cannot send the user and the "
            'interferer together. Set interferer.source to "second" or "external", or add '
            "transmit_together to the plug-in."
        )

    @abstractmethod
    def silence(self) -> None:
        """Turn every transmitter off, and return once they are off.

        It is also called when nothing is being sent, and on a radio that has no ports. Raise
        RadioFaultError if a transmitter may still be on.
        """

    def take_events(self) -> tuple[str, ...]:
        """Return the kinds of event in sending since the last call, such as "underflow".

        It is asked of a radio that only transmits, after each of the array's bursts, and any event
        marks that burst. A radio that receives gives its events in `Burst.events`. Raise
        RadioFaultError if the link to the radio is lost.
        """
        return ()

    def shared_settings(self) -> Mapping[str, str]:
        """Return the settings that another program could change, as {"gain": "30 dB"} does.

        They are read from the hardware about once a second, and a change ends the run with a
        message that quotes them. Every call must give the same names. A setting that `transmit` or
        `silence` changes must have a name that starts with "transmit".
        """
        return {}

    def retune(self, settings: RadioConfig) -> bool:
        """Move the receiver to the frequencies of those settings, and drop any queued samples.

        Only `carrier_hz` and `tuning_hz` differ from the settings so far. The channels' phases may
        change. Return True once it is tuned, or False if the radio must be opened anew instead.
        Raise InputError for a frequency that is out of range.
        """
        return False

    def flush(self) -> None:  # noqa: B027 (most radios queue nothing)
        """Drop any queued samples, since something outside this radio has changed the signal."""

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        """Set the weights of the radio's own analog stage, as `Beamformer.load_weights` says.

        The default, for a radio that has none, raises InputError.
        """
        raise InputError(
            "The configuration has a [hybrid] table, and this radio has no analog weights. Remove "
            "the table, or say what sets the beams: --beamformer FILE.py:FUNCTION, "
            "hybrid.gpio_pins, or a plug-in in hybrid.beamformer."
        )

    def settle(self, seconds: float) -> None:
        """Let that time pass, and drop every sample from before its end.

        It is called after analog weights are set. The default sleeps, and then calls `flush`.
        """
        time.sleep(seconds)
        self.flush()

    def terminate(self, on: bool) -> bool:
        """Switch the inputs to matched loads if `on`, or else back to the antennas.

        Calibration measures the noise that way. Return False if the radio has no such switch.
        """
        return False

    def truth(self, start_sample: int) -> Mapping[str, ComplexArray] | None:
        """Return an emulator's true channels, by name, for the frame that starts at that sample.

        They are stored with the frame, and steer nothing. A real radio returns None.
        """
        return None

    def close(self) -> None:
        """Turn the transmitters off, and release the radio so that it can be opened again.

        It is also called after a fault, when the link may be gone. The default only calls
        `silence`, so an override must call it or do the same, and must release its connection even
        if that fails.
        """
        try:
            self.silence()
        except RadioFaultError as fault:
            raise RadioFaultError(
                fault.kind,
                f"The radio may still be transmitting, so power it down. "
                f"Switching it off failed: {fault}",
            ) from fault

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()
