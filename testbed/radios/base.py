"""What the procedures may ask of any radio."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from analysis.numerics import ComplexArray
from testbed.config.tables import RadioConfig
from testbed.errors import InputError, RunError

CLIP_LEVEL = 0.995
#: Under this level a signal is near the ADC's smallest step.
LOWEST_DBFS = -66.0


@dataclass(frozen=True)
class RadioRequest:
    """What a back end is opened with.

    channels: to receive on, rising; none for a radio that only transmits.
    ports: to transmit on, rising; none means that the transmitters must stay off.
    """

    settings: RadioConfig
    channels: tuple[int, ...]
    ports: tuple[int, ...] = ()


@dataclass(frozen=True)
class RadioState:
    """The settings as the radio reads them back, which need not be as they were asked for.

    identity: tells this radio from others, such as its model and serial number.
    gains_db: one for each channel received. details: anything else, fit for JSON.
    """

    identity: str
    tuned_hz: float
    sample_rate_hz: float
    gains_db: tuple[float, ...]
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Burst:
    """samples: complex64 (channels, count), with 1 as full scale.

    start_sample: the radio's count at the first sample; None if it has no clock.
    overflow: the radio flagged samples lost in receiving or in sending, perhaps in this burst.
    events: other things worth counting since the last burst, such as "underflow".
    """

    samples: ComplexArray
    start_sample: int | None = None
    overflow: bool = False
    events: tuple[str, ...] = ()


@dataclass(frozen=True)
class Transmission:
    """What one port loops. No gain means the lowest."""

    waveform: ComplexArray
    gain_db: float | None = None


class RadioFaultError(RunError):
    """One burst is lost, and the next may succeed.

    kind: a short word under which it is counted, such as "timeout".
    """

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


def count_clipped(samples: ComplexArray) -> int:
    parts = np.abs(np.ascontiguousarray(samples).view(samples.real.dtype))
    if parts.max() < CLIP_LEVEL:
        return 0
    return int(np.count_nonzero((parts.reshape(-1, 2) >= CLIP_LEVEL).any(axis=1)))


def next_on_grid(wanted: int | None, earliest: int, period: int) -> int:
    """`wanted`, or as many periods later as it takes to be at `earliest` or after."""
    if wanted is None:
        return earliest
    return wanted + max(-((wanted - earliest) // period), 0) * period


class Beamformer(Protocol):
    """What sets a hybrid array's weights: its radio, or a plug-in beside it."""

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        """Have each element multiplied by the conjugate of its weight, whose size is at most 1.

        Returns the weights as they were really set. Raises RadioFaultError if they were not.
        """

    def close(self) -> None: ...


class Radio(ABC):
    """An open connection. Use it in a `with` block, which turns the transmitters off."""

    @abstractmethod
    def state(self) -> RadioState: ...

    @abstractmethod
    def receive(self, count: int, start_sample: int | None = None, period: int = 1) -> Burst:
        """`count` samples, none of them from before the last change of the transmitters.

        A radio with a clock starts at `start_sample` or, if that is past, a whole number of
        periods later. One without starts now. Raises RadioFaultError if the burst is lost.
        """

    @abstractmethod
    def transmit(self, waveform: ComplexArray, port: int, gain_db: float | None = None) -> None:
        """Loop `waveform` on that port, and nothing on the others. No gain means the lowest."""

    def transmit_together(self, ports: Mapping[int, Transmission]) -> None:
        """Loop waveforms of one length on several ports at once, and nothing on the others."""
        raise InputError(
            "This radio's back end sends on one port at a time, so it cannot send the user and the "
            'interferer together. Set interferer.source to "second" or "external", or add '
            "transmit_together to the plug-in."
        )

    @abstractmethod
    def silence(self) -> None:
        """Turn every transmitter off."""

    def take_events(self) -> tuple[str, ...]:
        """The kinds of trouble in sending since the last call, such as "underflow".

        It is asked of a radio that only transmits, after each of the array's bursts. Raises
        RadioFaultError if the link to it is lost.
        """
        return ()

    def shared_settings(self) -> Mapping[str, str]:
        """The settings that another program could change under us, each in words, by name.

        They are read about once a second. A name that starts with "transmit" may also change
        through `transmit` and `silence`.
        """
        return {}

    def retune(self, settings: RadioConfig) -> bool:
        """Move the receiver to the frequencies of those settings, and drop what is queued.

        False if the radio cannot, and must be opened anew instead.
        """
        return False

    def flush(self) -> None:  # noqa: B027 (most radios queue nothing)
        """Drop any samples that are queued: another radio's transmitter has changed."""

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        """As `Beamformer.load_weights`, for a radio with an analog stage of its own."""
        raise InputError(
            "The configuration has a [hybrid] table, and this radio has no analog weights. Remove "
            "the table, or name your beamformer's plug-in in hybrid.beamformer."
        )

    def settle(self, seconds: float) -> None:
        """Let that time pass, and drop every sample from before its end."""
        time.sleep(seconds)
        self.flush()

    def terminate(self, on: bool) -> bool:
        """Switch the inputs between loads and the antennas. False if the radio cannot."""
        return False

    def truth(self, start_sample: int) -> Mapping[str, ComplexArray] | None:
        """What only an emulator knows of that moment. It is stored, and steers nothing."""
        return None

    def close(self) -> None:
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
